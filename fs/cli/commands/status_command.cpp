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
void check_permission(const StatusReport& report, OutputFormat format, Console& console) {
  const auto is_denied = [](const store::MemberStatus& member) {
    return member.detail.ends_with(std::generic_category().message(EACCES));
  };
  if (geteuid() == 0 || report.status.code ||
      std::ranges::none_of(report.status.members, is_denied)) {
    return;
  }
  constexpr const char* kMessage =
      "the volume is not mounted, and this user may not read its members; run this as their owner "
      "or as root";
  if (format == OutputFormat::kText) throw std::runtime_error(kMessage);
  console.warn(kMessage);  // A script still needs its fields.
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
    report.mount_point = volume->mount_point();
    report.jobs = volume->slot().running();
    if (volume::Volume* files = volume->files_if_open();
        files != nullptr && !report.status.abridged) {
      report.snapshots = summarise_snapshots(*files);
      report.quotas = summarise_quotas(*files);
    }
    report.io = IoSample::of(*volume);
    compare_with_config(report, *volume, console);
  }
  check_permission(report, format, console);
  if (!config.status_group.empty() && !find_group(config.status_group)) {
    console.warn(fmt::format("status_group is {}, but there is no such group",
                             config::in_quotes(config.status_group)));
  }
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
