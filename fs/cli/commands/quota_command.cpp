#include <fmt/format.h>
#include <sys/stat.h>

#include <filesystem>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/report/quota_report.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/tree/snapshot.h"

namespace regenfs::cli {
namespace {

std::optional<std::uint64_t> parse_limit(const std::string& size) {
  for (const char* word : {"none", "off", "unlimited"}) {
    if (config::lower_case(size) == word) return std::nullopt;
  }
  return config::parse_size(size);
}

// A path that leads into a mount of the volume stands for what it leads to.
std::string path_in_volume(const std::string& typed, const std::filesystem::path& config) {
  std::error_code error;
  const std::filesystem::path place =
      std::filesystem::weakly_canonical(std::filesystem::absolute(typed, error), error);
  std::string path = typed;
  for (const MountEntry& mount : read_mount_table()) {
    if (mount.is_regenfs && is_within(place, mount.mount_point) &&
        std::filesystem::equivalent(mount.source, config, error)) {
      path = mount.root / place.lexically_relative(mount.mount_point);
    }
  }
  return path;
}

void complete_quota_job(JobRequest& job) {
  if (job.path && job.path->empty()) throw UsageError("PATH is empty; the volume's root is /");
  if (job.path) job.path = path_in_volume(*job.path, job.config);
  if (job.size) parse_limit(*job.size);
  job.dry_run = !job.size;  // A listing needs no right to write.
}

volume::InodeId directory_at(volume::Volume& files, const std::string& path) {
  std::optional<volume::Attributes> found;
  try {
    found = files.resolve(path);
  } catch (const volume::VolumeError& error) {
    throw UsageError(fmt::format("cannot look up {}: {}", shell_word(path), error.what()));
  }
  if (!found) {
    throw UsageError(fmt::format(
        "the volume has no {}; give the path from the volume's root, or by way of its mount point",
        shell_word(path)));
  }
  if (!S_ISDIR(found->mode)) throw UsageError(shell_word(path) + " is not a directory");
  if (tree::is_past(found->inode)) {
    throw UsageError(shell_word(path) + " belongs to the snapshots, which no quota counts");
  }
  return found->inode;
}

ExitCode run_quota(const JobContext& context) {
  const JobRequest& job = context.job;
  volume::Volume& files = context.volume.files(context.console);
  std::optional<volume::InodeId> directory;
  if (job.path) directory = directory_at(files, *job.path);
  if (directory && job.size) {
    const std::optional<std::uint64_t> limit = parse_limit(*job.size);
    if (limit == 0U)
      context.console.warn("a limit of 0 allows no data at all; `none` removes a limit");
    files.set_quota(*directory, limit, [&] { return !context.console.cancelled(); });
  }
  const std::vector<volume::QuotaUsage> quotas = files.quotas(directory);
  if (job.format == OutputFormat::kJson) {
    context.console.print(quotas_as_json(quotas));
  } else if (!quotas.empty()) {
    context.console.print(quotas_as_text(quotas));
  } else if (directory) {
    context.console.print("No quota limits this directory.\n");
  } else {
    context.console.print(fmt::format("There are no quotas. `{} PATH SIZE` sets one.\n",
                                      command_line("quota", context.config)));
  }
  return ExitCode::kDone;
}

void declare_quota(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("PATH", &arguments.job.path, "A directory of the volume").required = false;
  syntax.argument("SIZE", &arguments.job.size, "Its new limit, such as 500G, or none").required =
      false;
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON array");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command quota_command() {
  return make_job_command(
      {.name = "quota", .run = run_quota, .beside_others = true, .complete = complete_quota_job},
      "Limit the size of a directory tree, or list the limits", declare_quota);
}

}  // namespace regenfs::cli
