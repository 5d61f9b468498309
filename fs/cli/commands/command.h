// What a command is. docs/commands.md describes each.
//
// To add one, write NAME_command.cpp here, which defines `Command NAME_command()`, and add its row
// to command_table.cpp. Parsing, help and dispatch follow from that, in a daemon too. The tests in
// tests/packaging then ask for its lines in the bash completion and the man page.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fs/cli/commands/syntax.h"
#include "fs/cli/jobs/run_job.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/terminal.h"

namespace regenfs::cli {

// Runs a command whose arguments have been parsed. Returns the exit code, or throws what
// report_errors() understands.
using CommandAction = std::function<ExitCode(Terminal&)>;

enum class StopSignals {
  kCaught,     // Ctrl-C asks the command to stop in good order.
  kLeftAlone,  // The command has nothing to finish, or sees to signals itself.
};

struct Command {
  std::string_view name;
  std::string_view summary;
  // Declares the parameters. Their destinations belong to the action that it returns.
  std::function<CommandAction(Syntax&)> declare;
  StopSignals signals = StopSignals::kCaught;
  std::optional<JobType> job;  // If it runs in whichever process has the volume open.
  // If the next word chooses among these, as in `snapshot create`. It then declares nothing itself.
  std::vector<Command> actions;
};

// A command whose parameters `declare` ties to the fields of `Arguments`.
template <typename Arguments>
Command make_command(std::string_view name, std::string_view summary,
                     void (*declare)(Syntax&, Arguments&),
                     ExitCode (*run)(const Arguments&, Terminal&),
                     StopSignals signals = StopSignals::kCaught) {
  const auto declare_fresh = [declare, run](Syntax& syntax) -> CommandAction {
    const auto arguments = std::make_shared<Arguments>();
    declare(syntax, *arguments);
    return [arguments, run](Terminal& terminal) { return run(*arguments, terminal); };
  };
  return {name, summary, declare_fresh, signals};
}

// Every command, in the order of the help.
const std::vector<Command>& all_commands();
// The jobs among them.
std::span<const JobType> all_job_types();

// Parameters that several commands share.

// CONFIG, and the options for remote members.
void declare_volume(Syntax& syntax, VolumeArguments& volume);
// The same, for a command that also works without a CONFIG.
void declare_optional_volume(Syntax& syntax, VolumeArguments& volume);
void declare_key_file(Syntax& syntax, VolumeArguments& volume,
                      const std::string& purpose = "The key of an encrypted volume");
void declare_code_choice(Syntax& syntax, std::optional<std::string>& code,
                         std::optional<int>& tolerate);
void declare_code_shape(Syntax& syntax, std::optional<int>& k, std::optional<int>& d,
                        std::optional<std::string>& blocks);

}  // namespace regenfs::cli
