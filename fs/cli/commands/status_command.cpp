#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include "config/text.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/control/dead_mounts.h"
#include "fs/cli/maintenance/condition.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/status_report.h"
#include "fs/cli/system/groups.h"
#include "fs/util/mount_info.h"

namespace regenfs::cli {
namespace {

// Fits what a mount knows to the config, which may have changed since.
void compare_with_config(StatusReport& report, const OpenVolume& volume, Console& console) {
  const std::vector<std::string> listed = locations_of(report.config);
  const auto is_unlisted = [&](const std::string& location) {
    return std::ranges::count(listed, location) == 0;
  };
  std::erase_if(report.status.released, is_unlisted);
  std::erase_if(report.status.members, [&](const store::MemberStatus& member) {
    return member.number == 0 && is_unlisted(member.location);
  });
  const std::vector<std::string> known = volume.locations();
  for (const std::string& location : listed) {
    if (std::ranges::count(known, location) > 0) continue;
    console.warn(fmt::format(
        "the config lists {}, which it did not when the volume was opened; mount again to use it",
        location));
  }
  const config::Config& now = report.config;
  const auto has_another_domain = [&](const store::MemberStatus& member) {
    return member.number > 0 && !is_unlisted(member.location) && !now.domains.empty() &&
           now.domain_of(member.location) != member.domain;
  };
  if (now.scrub_every_seconds != volume.config().scrub_every_seconds) {
    console.warn(
        "the config's `scrub_every` has changed since the volume was opened; mount again to use "
        "it");
  }
  if (now.snapshots != volume.config().snapshots) {
    console.warn(
        "the config's `snapshots` has changed since the volume was opened; mount again to use it");
  }
  if (now.spare != volume.config().spare ||
      now.auto_repair_seconds != volume.config().auto_repair_seconds ||
      std::ranges::any_of(report.status.members, has_another_domain)) {
    console.warn(
        "the config's domains, `spare` or `auto_repair` have changed since the volume was opened; "
        "mount again to use them");
  }
}

repair::LogTotals read_log_if_possible(const config::Config& config, Console& console) {
  try {
    return repair::total_of_log(config.repair_log);
  } catch (const std::system_error& error) {
    console.warn(error.what());
    return {};
  }
}

ExitCode print(const PluginResult& result, Console& console) {
  console.print(result.line);
  return result.code;
}

ExitCode print_failure(const std::exception& error, Console& console) {
  return print(failure_for_nagios(error.what()), console);
}

// Members that this user may not read would look like members that are lost.
bool lacks_permission(const store::Status& status) {
  const auto is_denied = [](const store::MemberStatus& member) {
    return member.detail.ends_with(std::generic_category().message(EACCES));
  };
  return geteuid() != 0 && !status.code && std::ranges::any_of(status.members, is_denied);
}

// The place where the daemon mounted the volume may have been unmounted or moved since.
void find_mount(StatusReport& report, const std::filesystem::path& first_place) {
  report.mount_point = first_place;
  if (first_place.empty() || report.is_running("mount")) return;
  std::vector<std::filesystem::path> places;
  for (const MountEntry& mount : read_mount_table()) {
    if (mount.is_regenfs &&
        (mount.mount_point == first_place || mount.source == report.config.path) &&
        std::ranges::count(report.dead_mounts, mount.mount_point) == 0) {
      places.push_back(mount.mount_point);
    }
  }
  report.detached = places.empty();
  if (!places.empty() && std::ranges::count(places, first_place) == 0)
    report.mount_point = places.front();
}

ExitCode print_status(const InspectionContext& context) {
  const config::Config& config = context.config;
  OpenVolume* const volume = context.volume;
  const OutputFormat format = context.job.format;
  Console& console = context.console;
  StatusReport report{
      volume != nullptr ? condition_of_open(*volume, volume->store().status(store::Look::kPromptly))
                        : condition_of_closed(*context.options),
      config};
  check_code(config, report.status);
  report.dead_mounts = find_dead_mounts(config.path);
  if (volume != nullptr) {
    report.jobs = volume->slot().running();
    find_mount(report, volume->mount_point());
    report.turned_read_only = !report.mount_point.empty() &&
                              volume->access() == store::Access::kReadWrite &&
                              !report.status.writable;
    if (volume::Volume* files = volume->files_if_open();
        files != nullptr && !report.status.abridged) {
      report.snapshots = summarise_snapshots(*files);
      report.quotas = summarise_quotas(*files);
    }
    report.io = IoSample::of(*volume);
    compare_with_config(report, *volume, console);
  }
  if (lacks_permission(report.status)) {
    const bool is_dead = !report.dead_mounts.empty();
    if (is_dead && context.job.nagios) return print(dead_mount_for_nagios(report), console);
    const std::string message =
        (is_dead ? report.describe_dead_mount() + ". This"
                 : "the volume is not mounted, and this") +
        " user may not read its members; run this as their owner or as root";
    if (format == OutputFormat::kText) throw std::runtime_error(message);
    console.warn(message);  // A script still needs its fields.
  }
  check_status_group(config, console);
  if (context.job.nagios) return print(status_for_nagios(report), console);
  if (format == OutputFormat::kPrometheus) {
    console.print(status_as_prometheus(report, read_log_if_possible(config, console)));
  } else {
    console.print(format == OutputFormat::kJson ? status_as_json(report) : status_as_text(report));
  }
  return report.exit_code();
}

ExitCode run_status(const InspectionContext& context) {
  try {
    return print_status(context);
  } catch (const std::exception& error) {
    // In a daemon, the error would otherwise reach Nagios with the exit code of another meaning.
    if (!context.job.nagios || context.volume == nullptr) throw;
    return print_failure(error, context.console);
  }
}

void declare_status(Syntax& syntax, JobArguments& arguments) {
  syntax.make_optional("CONFIG");
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON object");
  syntax
      .flag("--prometheus", arguments.job.format, OutputFormat::kPrometheus,
            "Print metrics for Prometheus")
      .excludes = {"--json"};
  syntax.flag("--nagios", arguments.job.nagios, "Print one line, and exit as a Nagios plugin does")
      .excludes = {"--json", "--prometheus"};
  syntax.report_failures({"--nagios", print_failure});
}

}  // namespace

Command status_command() {
  return make_job_command({.name = "status", .inspect = run_status, .open_to_observers = true},
                          "Show the volume's health and what to do next", declare_status);
}

}  // namespace regenfs::cli
