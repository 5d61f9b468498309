// The commands, with their arguments as they were typed. docs/commands.md describes them.
// Each returns its exit code, or throws what report_errors() understands.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fs/cli/jobs/job_request.h"
#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/terminal.h"

namespace regenfs::cli {

// What the commands that open members share. Empty means not given.
struct VolumeArguments {
  std::string config;
  std::string key_file;
  std::string rsh;
  std::string remote_path;
};

struct InitArguments {
  std::vector<std::string> members;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  bool encrypt = false;
};

struct MountArguments {
  std::string mount_point;
  std::vector<std::string> options;  // One for each -o.
  bool foreground = false;
  bool sloppy = false;
  bool from_fstab = false;
};

// Status, repair, scrub, gc, reshape and passphrase.
struct JobArguments {
  Job job;  // Its members are as typed, and it lacks what the other arguments give.
  std::optional<std::string> limit_rate;
  std::string new_key_file;
};

struct LogArguments {
  Format format = Format::kText;
  std::optional<std::string> html;
};

struct ExtractArguments {
  std::string path;
  std::string destination;
};

ExitCode run_init(const VolumeArguments& volume, const InitArguments& arguments,
                  Terminal& terminal);
// Forks, so the process must have no other thread yet.
ExitCode run_mount(VolumeArguments volume, const MountArguments& arguments, Terminal& terminal);
ExitCode run_unmount(const std::string& mount_point, Console& console);
ExitCode run_job_command(const VolumeArguments& volume, const JobArguments& arguments,
                         Terminal& terminal);
ExitCode run_log(const std::string& config, const LogArguments& arguments, Console& console);
ExitCode run_import(const VolumeArguments& volume, const std::vector<std::string>& members,
                    Console& console);
ExitCode run_extract(const VolumeArguments& volume, const ExtractArguments& arguments,
                     Terminal& terminal);

}  // namespace regenfs::cli
