// The command line: which commands and options there are, and what each one calls.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <sstream>

#include "config/text.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/ui/signals.h"
#include "fs/member/serve.h"

namespace regenfs::cli {
namespace {

class CommandLine {
 public:
  CommandLine();
  ExitCode run(std::vector<std::string> words);
  Terminal& terminal() { return terminal_; }

 private:
  CLI::App* command(const std::string& name, const std::string& summary,
                    std::function<ExitCode()> action);
  // A command that takes a config and opens its members.
  CLI::App* volume_command(const std::string& name, const std::string& summary,
                           std::function<ExitCode()> action);
  CLI::App* job_command(Job::Kind kind, const std::string& summary);
  void add_key_file(CLI::App* command,
                    const std::string& purpose = "The key of an encrypted volume");
  void add_limit_rate(CLI::App* command, const std::string& what);

  void add_init();
  void add_mount_and_unmount();
  void add_status();
  void add_repair();
  void add_log();
  void add_scrub_and_gc();
  void add_plan();
  void add_reshape();
  void add_recovery();
  void add_passphrase();
  void add_serve();
  void accept_mount_helper_call(std::vector<std::string>& words);

  CLI::App app_{"A filesystem that spreads files over directories with a regenerating code.",
                "regenfs"};
  std::map<std::string, std::function<ExitCode()>> actions_;
  Terminal terminal_;
  VolumeArguments volume_;
  InitArguments init_;
  MountArguments mount_;
  JobArguments job_;
  LogArguments log_;
  ExtractArguments extract_;
  PlanOptions plan_;
  member::ServeOptions serve_;
};

CLI::Option* add_text(CLI::App* command, const std::string& name, const std::string& type,
                      std::string& value, const std::string& help) {
  return command->add_option(name, value, help)
      ->type_name(type)
      ->check([](const std::string& text) { return text.empty() ? "it must not be empty" : ""; });
}

CLI::Option* add_text(CLI::App* command, const std::string& name, const std::string& type,
                      std::optional<std::string>& value, const std::string& help) {
  const auto keep = [&value](const std::string& text) { value = text; };
  return command->add_option_function<std::string>(name, keep, help)->type_name(type);
}

// An option that may be repeated, or a list of arguments.
CLI::Option* add_texts(CLI::App* command, const std::string& name, const std::string& type,
                       std::vector<std::string>& values, const std::string& help) {
  const auto keep = [&values](const CLI::results_t& texts) {
    values = texts;
    return true;
  };
  CLI::Option* option = command->add_option(name, keep, help)->type_name(type)->take_all();
  return name.starts_with('-') ? option : option->expected(-1)->allow_extra_args();
}

CLI::Option* add_count(CLI::App* command, const std::string& name, const std::string& type,
                       std::optional<int>& value, const std::string& help) {
  const auto keep = [&value, name](const std::string& text) {
    value = config::parse_count(text);
    if (!value)
      throw CLI::ValidationError(name, config::in_quotes(text) + " is not a whole number");
  };
  return command->add_option_function<std::string>(name, keep, help)->type_name(type);
}

CLI::Option* add_format(CLI::App* command, const std::string& name, Format& value, Format format,
                        const std::string& help) {
  return command->add_flag_callback(
      name, [&value, format] { value = format; }, help);
}

void add_code_choice(CLI::App* command, std::optional<std::string>& code,
                     std::optional<int>& tolerate) {
  add_text(command, "--code", "SPEC", code, "The code, such as layered:k=7,d=8,r=3")
      ->excludes(add_count(command, "--tolerate", "F", tolerate,
                           "Choose a code that survives the loss of F members"));
}

CommandLine::CommandLine() {
  app_.set_version_flag("--version", "regenfs " REGENFS_VERSION);
  app_.require_subcommand(0, 1);
  app_.get_formatter()->label("SUBCOMMAND", "COMMAND");
  app_.footer(
      "`regenfs COMMAND --help` lists a command's options.\n"
      "Exit codes: 0 done, 1 degraded, 2 wrong usage and nothing changed, 3 failed.");
  add_init();
  add_mount_and_unmount();
  add_status();
  add_repair();
  add_log();
  add_scrub_and_gc();
  add_plan();
  add_reshape();
  add_recovery();
  add_passphrase();
  add_serve();
}

CLI::App* CommandLine::command(const std::string& name, const std::string& summary,
                               std::function<ExitCode()> action) {
  actions_[name] = std::move(action);
  return app_.add_subcommand(name, summary)->footer("")->group("Commands");
}

CLI::App* CommandLine::volume_command(const std::string& name, const std::string& summary,
                                      std::function<ExitCode()> action) {
  CLI::App* added = command(name, summary, std::move(action));
  add_text(added, "CONFIG", "", volume_.config, "The volume's config file")->required();
  add_text(added, "--rsh", "COMMAND", volume_.rsh, "Run this in place of ssh")
      ->group("Remote members");
  add_text(added, "--remote-path", "PROGRAM", volume_.remote_path, "regenfs on the other hosts")
      ->group("Remote members");
  return added;
}

CLI::App* CommandLine::job_command(Job::Kind kind, const std::string& summary) {
  return volume_command(Job{kind}.name(), summary, [this, kind] {
    job_.job.kind = kind;
    return run_job_command(volume_, job_, terminal_);
  });
}

void CommandLine::add_key_file(CLI::App* command, const std::string& purpose) {
  add_text(command, "--key-file", "FILE", volume_.key_file, purpose);
}

void CommandLine::add_limit_rate(CLI::App* command, const std::string& what) {
  add_text(command, "--limit-rate", "RATE", job_.limit_rate,
           "The most bytes a second " + what + ", such as 50M");
}

void CommandLine::add_init() {
  CLI::App* init = volume_command("init", "Make a volume",
                                  [this] { return run_init(volume_, init_, terminal_); });
  add_texts(init, "MEMBER", "", init_.members,
            "An empty directory, or ssh://[user@]host[:port]/path. Without any, CONFIG is read");
  add_code_choice(init, init_.code, init_.tolerate);
  init->add_flag("--encrypt", init_.encrypt, "Encrypt contents, names and attributes");
  add_key_file(init, "Encrypt with this key, not a passphrase");
}

void CommandLine::add_mount_and_unmount() {
  CLI::App* mount = volume_command("mount", "Mount a volume",
                                   [this] { return run_mount(volume_, mount_, terminal_); });
  add_text(mount, "MOUNTPOINT", "", mount_.mount_point, "A directory")->required();
  mount->add_flag("-f,--foreground", mount_.foreground, "Stay in the foreground");
  add_texts(mount, "-o", "OPTIONS", mount_.options,
            "Such as ro, allow_other, member_wait=SECONDS or key_file=FILE");
  mount->add_flag("-s,--sloppy", mount_.sloppy, "Ignore unknown mount options");
  add_key_file(mount);

  CLI::App* unmount = command("unmount", "Unmount, and wait until everything is durable",
                              [this] { return run_unmount(mount_.mount_point, terminal_); });
  add_text(unmount, "MOUNTPOINT", "", mount_.mount_point, "Where it is mounted")->required();
}

void CommandLine::add_status() {
  CLI::App* status =
      job_command(Job::Kind::kStatus, "Show the volume's health and what to do next");
  add_format(status, "--json", job_.job.format, Format::kJson, "Print one JSON object")
      ->excludes(add_format(status, "--prometheus", job_.job.format, Format::kPrometheus,
                            "Print metrics for Prometheus"));
}

void CommandLine::add_repair() {
  Job& job = job_.job;
  CLI::App* repair = job_command(Job::Kind::kRepair, "Rebuild what is missing, stale or damaged");
  CLI::Option* member =
      add_text(repair, "--member", "M", job.member, "Only this member, by its number or path");
  add_text(repair, "--to", "MEMBER", job.to, "Rebuild it in this new place")->needs(member);
  add_texts(repair, "--helpers", "M,M,...", job.helpers, "Read from these members only")
      ->delimiter(',');
  add_limit_rate(repair, "that the helpers send together");
  repair->add_flag("--force", job.force, "Rebuild even on the root filesystem or another member's");
  add_format(repair, "--json", job.format, Format::kJson, "Print this run's lines of the log");
  add_key_file(repair, "Only needed to name files that are beyond repair");
}

void CommandLine::add_log() {
  CLI::App* log = command("log", "Show what repairs moved",
                          [this] { return run_log(volume_.config, log_, terminal_); });
  add_text(log, "CONFIG", "", volume_.config, "The volume's config file")->required();
  CLI::Option* json = add_format(log, "--json", log_.format, Format::kJson, "Print JSON lines");
  CLI::Option* csv =
      add_format(log, "--csv", log_.format, Format::kCsv, "Print CSV")->excludes(json);
  add_text(log, "--html", "FILE", log_.html, "Write a page with charts")->excludes(json, csv);
}

void CommandLine::add_scrub_and_gc() {
  CLI::App* scrub = job_command(Job::Kind::kScrub, "Read and check everything, and mend damage");
  scrub->add_flag("--dry-run", job_.job.dry_run, "Mend nothing");
  add_limit_rate(scrub, "read from all members");
  add_format(scrub, "--json", job_.job.format, Format::kJson, "Print one JSON object");
  add_key_file(scrub, "Only needed to name files that are beyond repair");

  CLI::App* gc = job_command(Job::Kind::kGc, "Give the space of deleted data back now");
  add_limit_rate(gc, "of data moved");
  add_key_file(gc);
}

void CommandLine::add_plan() {
  CLI::App* plan = command("plan", "Show what codes cost", [this] {
    std::ostringstream out;
    const int code = run_plan(plan_, out);
    terminal_.print(out.str());
    return static_cast<ExitCode>(code);
  });
  add_code_choice(plan, plan_.code, plan_.tolerate);
  add_count(plan, "-n", "N", plan_.n, "Compare the codes for N members");
  plan->add_flag("--json", plan_.json, "Print JSON");
  add_text(plan, "--svg", "FILE", plan_.svg, "Draw storage against repair traffic");
}

void CommandLine::add_reshape() {
  Job& job = job_.job;
  CLI::App* reshape = job_command(Job::Kind::kReshape, "Add or remove members, or change the code");
  add_texts(reshape, "--add", "MEMBER", job.add, "Add this empty directory; may be repeated");
  add_texts(reshape, "--remove", "M", job.remove, "Remove this member; may be repeated");
  add_code_choice(reshape, job.code, job.tolerate);
  reshape->add_flag("--dry-run", job.dry_run, "Only show what would happen");
  add_limit_rate(reshape, "of data moved");
  add_key_file(reshape);
}

void CommandLine::add_recovery() {
  CLI::App* importer =
      volume_command("import", "Write a lost config anew from the members",
                     [this] { return run_import(volume_, init_.members, terminal_); });
  add_texts(importer, "MEMBER", "", init_.members, "The members that are at hand")->required();

  CLI::App* extract = volume_command("extract", "Copy files out without mounting",
                                     [this] { return run_extract(volume_, extract_, terminal_); });
  add_text(extract, "PATH", "", extract_.path, "In the volume; / is all of it")->required();
  add_text(extract, "DESTINATION", "", extract_.destination,
           "A new name, or a directory to put it in")
      ->required();
  add_key_file(extract);
}

void CommandLine::add_passphrase() {
  CLI::App* passphrase =
      job_command(Job::Kind::kPassphrase, "Change an encrypted volume's passphrase");
  add_key_file(passphrase, "The present key");
  add_text(passphrase, "--new-key-file", "FILE", job_.new_key_file, "The new key");
}

void CommandLine::add_serve() {
  CLI::App* serve = command("serve", "Serve a member to another host; ssh runs this",
                            [this] { return static_cast<ExitCode>(member::serve(serve_)); });
  add_texts(serve, "--restrict-to-path", "DIR", serve_.restrict_to_paths,
            "Allow only this directory and those below it; may be repeated");
}

// For a line in fstab, mount.fuse3 runs `regenfs CONFIG MOUNTPOINT -o OPTIONS`.
void CommandLine::accept_mount_helper_call(std::vector<std::string>& words) {
  if (words[0].starts_with('-') || actions_.contains(words[0])) return;
  if (words.size() < 2 ||
      (words[0].find('/') == std::string::npos && access(words[0].c_str(), F_OK) != 0)) {
    std::vector<std::string_view> names;
    for (const auto& [name, action] : actions_) names.push_back(name);
    throw UsageError(fmt::format("there is no command {}; {}", config::in_quotes(words[0]),
                                 config::suggest(words[0], names)));
  }
  words.insert(words.begin(), "mount");
  mount_.from_fstab = true;
}

ExitCode CommandLine::run(std::vector<std::string> words) {
  if (words.empty()) throw UsageError("no command was given\n" + app_.help());
  if (words[0] == "help") {
    words.erase(words.begin());
    words.emplace_back("--help");
  }
  accept_mount_helper_call(words);
  const std::string name = words[0];
  for (std::string& word : words) {
    // CLI11 would take the directory "[a,b]" for a list of two.
    if ((name == "init" || name == "import") && word.starts_with('[')) word.insert(0, "./");
  }
  try {
    app_.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::Success& request) {
    std::ostringstream out;
    app_.exit(request, out);
    terminal_.print(out.str());
    return ExitCode::kDone;
  } catch (const CLI::ParseError& error) {
    throw UsageError(fmt::format("{}; see `regenfs {}--help`", error.what(),
                                 actions_.contains(name) ? name + " " : ""));
  }
  if (!actions_.contains(name)) throw UsageError("no command was given; see `regenfs --help`");
  // These have nothing to finish, and `serve` sees to its own signals.
  if (name != "plan" && name != "log" && name != "serve")
    catch_stop_signals(SecondInterrupt::kKills);
  return actions_.at(name)();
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
  CommandLine command_line;
  return static_cast<int>(report_errors(command_line.terminal(), [&] {
    return command_line.run({arguments + std::min(count, 1), arguments + count});
  }));
}
