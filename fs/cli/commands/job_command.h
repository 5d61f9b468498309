// A command that does the same work whether or not the volume is mounted.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "fs/cli/commands/command.h"

namespace regenfs::cli {

struct JobArguments {
  VolumeArguments volume;
  JobRequest job;  // Its members are as typed, and it lacks what the other arguments give.
  std::optional<std::string> limit_rate;
  std::string new_key_file;
  std::vector<std::string> members;  // One for each --member, which may be a list.
};

// The command takes CONFIG, the options for remote members, and what `declare` adds. It sends the
// job to the process that has the volume open, or else opens the volume itself. If `declare` makes
// CONFIG optional and none is given, that is done for each of configs_at_hand().
Command make_job_command(const JobType& type, std::string_view summary,
                         void (*declare)(Syntax&, JobArguments&));

// `what` ends the phrase "The most bytes a second".
void declare_limit_rate(Syntax& syntax, JobArguments& arguments, const std::string& what);

}  // namespace regenfs::cli
