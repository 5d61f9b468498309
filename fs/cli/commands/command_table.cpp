#include "fs/cli/commands/command.h"

// One row for each command, in the order of the help. ROW(gc) stands for gc_command().
#define REGENFS_COMMANDS(ROW) \
  ROW(init)                   \
  ROW(mount)                  \
  ROW(unmount)                \
  ROW(status)                 \
  ROW(iostat)                 \
  ROW(history)                \
  ROW(repair)                 \
  ROW(log)                    \
  ROW(scrub)                  \
  ROW(check)                  \
  ROW(salvage)                \
  ROW(gc)                     \
  ROW(quota)                  \
  ROW(snapshot)               \
  ROW(send)                   \
  ROW(receive)                \
  ROW(plan)                   \
  ROW(compare)                \
  ROW(explain)                \
  ROW(add)                    \
  ROW(remove)                 \
  ROW(balance)                \
  ROW(reshape)                \
  ROW(import)                 \
  ROW(extract)                \
  ROW(passphrase)             \
  ROW(serve)

namespace regenfs::cli {

#define REGENFS_DECLARE(name) Command name##_command();
REGENFS_COMMANDS(REGENFS_DECLARE)

const std::vector<Command>& all_commands() {
#define REGENFS_MAKE(name) name##_command(),
  static const std::vector<Command> commands = {REGENFS_COMMANDS(REGENFS_MAKE)};
  return commands;
}

std::span<const JobType> all_job_types() {
  static const std::vector<JobType> types = [] {
    std::vector<JobType> found;
    for (const Command& command : all_commands()) {
      if (command.job) found.push_back(*command.job);
      for (const Command& action : command.actions) {
        if (action.job) found.push_back(*action.job);
      }
    }
    return found;
  }();
  return types;
}

}  // namespace regenfs::cli
