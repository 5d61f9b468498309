// Parses the command line and runs the command. This is the only file that includes CLI11.
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <map>
#include <sstream>
#include <variant>

#include "config/text.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/ui/signals.h"
#include "fs/member/bucket/bucket_access.h"

namespace regenfs::cli {
namespace {

// Gives CLI11 one parameter, in the way that suits the type of its destination.
struct AddParameter {
  CLI::Option* operator()(std::string* value) const {
    const auto keep = [value](const std::string& text) { *value = text; };
    return with_one_value(keep)->check(
        [](const std::string& text) { return text.empty() ? "it must not be empty" : ""; });
  }

  CLI::Option* operator()(std::optional<std::string>* value) const {
    return with_one_value([value](const std::string& text) { *value = text; });
  }

  CLI::Option* operator()(std::optional<int>* value) const {
    return with_one_value([value, name = parameter.names](const std::string& text) {
      *value = config::parse_count(text);
      if (!*value)
        throw CLI::ValidationError(name, config::in_quotes(text) + " is not a whole number");
    });
  }

  CLI::Option* operator()(std::vector<std::string>* values) const {
    const auto keep = [values](const CLI::results_t& texts) {
      *values = texts;
      return true;
    };
    CLI::Option* option = app.add_option(parameter.names, keep, parameter.help)
                              ->type_name(parameter.value_name)
                              ->take_all();
    return parameter.is_positional() ? option->expected(-1)->allow_extra_args() : option;
  }

  CLI::Option* operator()(bool* given) const {
    return app.add_flag(parameter.names, *given, parameter.help);
  }

  CLI::Option* operator()(const std::function<void()>& when_given) const {
    return app.add_flag_callback(parameter.names, when_given, parameter.help);
  }

  CLI::Option* with_one_value(const std::function<void(const std::string&)>& keep) const {
    return app.add_option_function<std::string>(parameter.names, keep, parameter.help)
        ->type_name(parameter.value_name);
  }

  CLI::App& app;
  const Parameter& parameter;
};

void add_parameter(CLI::App& app, const Parameter& parameter) {
  CLI::Option* option = std::visit(AddParameter{app, parameter}, parameter.destination);
  option->required(parameter.required);
  if (parameter.split_at_commas) option->delimiter(',');
  if (!parameter.group.empty()) option->group(parameter.group);
  for (const std::string& other : parameter.needs) option->needs(app.get_option(other));
  for (const std::string& other : parameter.excludes) option->excludes(app.get_option(other));
}

class CommandLine {
 public:
  CommandLine();
  ExitCode run(const std::vector<std::string>& words);
  Terminal& terminal() { return terminal_; }

 private:
  struct DeclaredCommand {
    Syntax syntax;
    CommandAction action;
    StopSignals signals = StopSignals::kCaught;
    std::vector<std::string_view> actions;
  };

  ExitCode parse_and_run(std::vector<std::string> words);
  void declare(const Command& command, CLI::App& parent);
  std::string name_of_command(const std::vector<std::string>& words) const;
  void insert_name_if_left_out(std::vector<std::string>& words);

  CLI::App app_{"A filesystem that spreads files over directories with a regenerating code.",
                "regenfs"};
  std::map<std::string, DeclaredCommand> commands_;
  Terminal terminal_;
};

CommandLine::CommandLine() {
  app_.set_version_flag("--version", "regenfs " REGENFS_VERSION);
  app_.require_subcommand(0, 1);
  app_.get_formatter()->label("SUBCOMMAND", "COMMAND");
  app_.footer(
      "`regenfs COMMAND --help` lists a command's options.\n"
      "Exit codes: 0 done, 1 degraded, 2 wrong usage and nothing changed, 3 failed.");
  for (const Command& command : all_commands()) declare(command, app_);
}

void CommandLine::declare(const Command& command, CLI::App& parent) {
  const std::string name(command.name);
  DeclaredCommand& declared = commands_[name];
  if (command.declare) declared.action = command.declare(declared.syntax);
  declared.signals = command.signals;
  CLI::App* app =
      parent.add_subcommand(name.substr(name.find(' ') + 1), std::string(command.summary))
          ->footer("")
          ->group("Commands");
  for (const Parameter& parameter : declared.syntax.parameters()) add_parameter(*app, parameter);
  if (!command.actions.empty()) app->require_subcommand(1);
  for (const Command& action : command.actions) {
    declared.actions.push_back(action.name.substr(name.size() + 1));
    declare(action, *app);
  }
}

// The first word, or the first two.
std::string CommandLine::name_of_command(const std::vector<std::string>& words) const {
  const auto group = commands_.find(words[0]);
  if (group == commands_.end() || group->second.actions.empty() || words.size() < 2 ||
      words[1].starts_with('-')) {
    return words[0];
  }
  if (commands_.contains(words[0] + ' ' + words[1])) return words[0] + ' ' + words[1];
  throw UsageError(fmt::format("`regenfs {}` has no command {}; {}", words[0],
                               config::in_quotes(words[1]),
                               config::suggest(words[1], group->second.actions)));
}

void CommandLine::insert_name_if_left_out(std::vector<std::string>& words) {
  if (words[0].starts_with('-') || commands_.contains(words[0])) return;
  const bool starts_with_path = words.size() >= 2 && (words[0].find('/') != std::string::npos ||
                                                      access(words[0].c_str(), F_OK) == 0);
  std::vector<std::string_view> names;
  for (const auto& [name, command] : commands_) {
    if (starts_with_path && command.syntax.name_left_out() != nullptr) {
      *command.syntax.name_left_out() = true;
      words.insert(words.begin(), name);
      return;
    }
    if (name.find(' ') == std::string::npos) names.push_back(name);
  }
  throw UsageError(fmt::format("there is no command {}; {}", config::in_quotes(words[0]),
                               config::suggest(words[0], names)));
}

ExitCode CommandLine::run(const std::vector<std::string>& words) {
  try {
    return parse_and_run(words);
  } catch (const std::exception& error) {
    const auto command = commands_.find(words.empty() ? "" : words[0]);
    if (command == commands_.end()) throw;
    const auto& reporter = command->second.syntax.failure_reporter();
    if (!reporter || std::ranges::count(words, reporter->flag) == 0) throw;
    return reporter->report(error, terminal_);
  }
}

ExitCode CommandLine::parse_and_run(std::vector<std::string> words) {
  if (words.empty()) throw UsageError("no command was given\n" + app_.help());
  if (words[0] == "help") {
    words.erase(words.begin());
    words.emplace_back("--help");
  }
  if (words[0] == "umount") words[0] = "unmount";
  insert_name_if_left_out(words);
  const auto command = commands_.find(name_of_command(words));
  const bool known = command != commands_.end();
  if (known && command->second.syntax.takes_list_of_arguments()) {
    for (std::string& word : words) {
      // CLI11 would take the directory "[a,b]" for a list of two.
      if (word.starts_with('[')) word.insert(0, "./");
    }
  }
  try {
    app_.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::Success& request) {
    std::ostringstream out;
    app_.exit(request, out);
    terminal_.print(out.str());
    return ExitCode::kDone;
  } catch (const CLI::ParseError& error) {
    throw UsageError(
        fmt::format("{}; see `regenfs {}--help`", error.what(), known ? command->first + " " : ""));
  }
  if (!known || !command->second.action)
    throw UsageError("no command was given; see `regenfs --help`");
  if (command->second.signals == StopSignals::kCaught) catch_stop_signals(SecondInterrupt::kKills);
  return command->second.action(terminal_);
}

void prepare_descriptors() {
  // With a standard stream closed, messages would go into whichever file took its number.
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
  if (rlimit limit{}; getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = std::max(limit.rlim_cur, std::min<rlim_t>(limit.rlim_max, 65536));
    setrlimit(RLIMIT_NOFILE, &limit);
  }
}

}  // namespace
}  // namespace regenfs::cli

int main(int count, char** arguments) {
  using namespace regenfs::cli;
  prepare_descriptors();
  regenfs::member::bucket::anchor_aws_paths();
  CommandLine command_line;
  return static_cast<int>(report_errors(command_line.terminal(), [&] {
    return command_line.run({arguments + std::min(count, 1), arguments + count});
  }));
}
