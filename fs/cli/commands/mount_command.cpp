#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "config/values.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/control/daemon.h"
#include "fs/cli/jobs/auto_repair.h"
#include "fs/cli/jobs/auto_scrub.h"
#include "fs/cli/jobs/catch_up.h"
#include "fs/cli/jobs/job_server.h"
#include "fs/cli/jobs/snapshot_schedule.h"
#include "fs/cli/maintenance/condition.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/system/groups.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"
#include "fs/fuse/session.h"

namespace regenfs::cli {
namespace {

constexpr double kBootWaitSeconds = 30;
constexpr int kProbePauseMicroseconds = 250'000;

struct MountArguments {
  VolumeArguments volume;
  std::string mount_point;
  std::vector<std::string> options;  // One for each -o.
  bool foreground = false;
  bool sloppy = false;
  bool from_fstab = false;
};

struct Mount {
  config::Config config;
  std::filesystem::path mount_point;
  fuse::MountOptions options;
  double member_wait_seconds = 0;
};

Mount prepare(const MountArguments& arguments) {
  VolumeArguments volume = arguments.volume;
  std::optional<double> wait_seconds;
  bool at_boot = arguments.from_fstab;
  std::vector<std::string> for_fuse;
  for (const std::string& option : fuse::split_mount_options(arguments.options)) {
    const std::string value = option.substr(option.find('=') + 1);
    if (option.starts_with("member_wait=")) {
      wait_seconds = config::parse_seconds(value);
    } else if (option.starts_with("key_file=")) {
      if (volume.key_file.empty()) volume.key_file = value;
    } else {
      at_boot = at_boot || option == "_netdev" || option == "nofail";
      for_fuse.push_back(option);
    }
  }
  return {load_config(volume), resolve_mount_point(arguments.mount_point),
          fuse::parse_mount_options(for_fuse, arguments.sloppy),
          wait_seconds.value_or(at_boot ? kBootWaitSeconds : 0)};
}

void check_mount_point(const Mount& mount) {
  if (const std::optional<MountEntry> entry = mounted_at(mount.mount_point);
      entry && entry->is_regenfs) {
    throw std::runtime_error(fmt::format(
        "{} is already mounted at {}, or was until its daemon died; first run `regenfs "
        "unmount {}`",
        entry->source, mount.mount_point.string(), shell_word(mount.mount_point.string())));
  }
  fuse::check_mountable(mount.mount_point);
  check_members_apart_from_mount(mount.config, mount.mount_point);
  if (!mount.config.cache_path.empty()) {
    check_apart_from_mount(mount.config.cache_path, mount.mount_point, "cache");
  }
}

// At boot a disk or a host may come a little late, and mounting without it would make it stale.
void wait_for_members(const Mount& mount, store::StoreOptions options, Console& console) {
  const GiveUp late = after_seconds(mount.member_wait_seconds);
  options.access = store::Access::kShared;
  for (bool told = false; !late() && !console.cancelled(); usleep(kProbePauseMicroseconds)) {
    const store::Status status = store::Store::inspect(options);
    const auto absent = std::ranges::find_if(status.members, [](const auto& member) {
      return member.listed && member.state == store::MemberState::kMissing && !member.emptied;
    });
    if (absent == status.members.end()) return;
    if (!std::exchange(told, true)) {
      console.tell(Severity::kNote,
                   fmt::format("waiting up to {} for {}",
                               format_duration(mount.member_wait_seconds), absent->location));
    }
  }
}

void report_health(OpenVolume& volume, const VolumeCondition& condition, bool read_only) {
  const store::Status& status = condition.status;
  if (status.health != store::Health::kHealthy && !volume.degradation_reported()) {
    const std::string state = status.pool && condition.lacks_too_many_members()
                                  ? "too many members are away, so some files may not be readable"
                                  : "the volume is degraded, and can lose " +
                                        counted(std::max(status.can_lose, 0), "more member");
    volume.report(
        {store::Event::Kind::kDegraded, 0,
         fmt::format("{}; `{}` says what to do", state, command_line("status", volume.config()))});
  }
  if (condition.damaged() && volume.damage_reports() == 0) {
    volume.report({store::Event::Kind::kDamaged, 0,
                   fmt::format("the volume has damage that is not mended; `{}` says what to do",
                               command_line("status", volume.config()))});
  }
  if (!status.pool && volume.config().auto_repair_seconds) {
    volume.journal().warn(
        fmt::format("auto_repair has no effect until `{} NEW_PATH` makes this volume a pool",
                    command_line("add", volume.config())));
  }
  if (const std::string& group = volume.config().status_group;
      !group.empty() && !find_group(group)) {
    volume.journal().warn(fmt::format("status_group is {}, but there is no such group", group));
  }
  if (!status.writable && !read_only) {
    volume.journal().warn("the volume is read-only: " + status.read_only_reason);
  }
}

void serve_kernel(const Mount& mount, OpenVolume& volume, JobServer& server, Console& console,
                  const std::function<void()>& ready) {
  std::optional<JobSlot::Turn> starting(std::in_place, volume.slot(), "mount", console);
  const store::Status status = volume.store().status();
  check_code(mount.config, status);
  check_key_fits(!mount.config.key_file.empty(), status.encrypted);
  volume::Volume& files = volume.files(console);
  report_health(volume, condition_of_open(volume, status), mount.options.read_only);
  if (console.cancelled()) throw std::runtime_error("interrupted; nothing was mounted");

  std::optional<CatchUp> catch_up;
  std::optional<AutoRepair> auto_repair;
  std::optional<AutoScrub> auto_scrub;
  fuse::SessionSettings settings{mount.mount_point, mount.config.path, mount.options};
  settings.warn = [&](const std::string& message) { console.warn(message); };
  settings.counters = &volume.mount_io();
  settings.on_ready = [&] {
    if (!mount.options.read_only) volume.history().begin_mount(mount.mount_point);
    server.note_mounted();
    starting.reset();
    ready();
    console.tell(Severity::kNote, fmt::format("{} is mounted at {}", mount.config.path.string(),
                                              mount.mount_point.string()));
  };
  if (!mount.options.read_only) catch_up.emplace(volume);
  if (!mount.options.read_only && mount.config.auto_repair_seconds) {
    auto_repair.emplace(volume, *mount.config.auto_repair_seconds);
  }
  std::optional<SnapshotSchedule> schedule;
  if (!mount.options.read_only) schedule.emplace(files, mount.config.snapshots, console);
  if (!mount.options.read_only && mount.config.scrub_every_seconds) {
    auto_scrub.emplace(volume, *mount.config.scrub_every_seconds);
  }
  fuse::Session session(files, std::move(settings));
  const OnStop on_stop([&] { session.stop(); });
  session.run();
  server.begin_closing();
}

ExitCode run_daemon(const Mount& mount, Console& console, const std::function<void()>& ready) {
  catch_stop_signals(SecondInterrupt::kIgnored);
  const auto serve = [&](store::StoreOptions options) {
    check_mount_point(mount);
    wait_for_members(mount, options, console);
    // Only a mount has the cache. The other commands are there to learn what the members hold.
    options.cache_path = mount.config.cache_path;
    options.cache_bytes = mount.config.cache_bytes;
    OpenVolume volume(mount.config, options, console, mount.mount_point);
    JobServer server(volume, all_job_types());
    const ExitCode code = report_errors(console, [&] {
      serve_kernel(mount, volume, server, console, ready);
      return ExitCode::kDone;
    });
    server.close();
    if (code == ExitCode::kDone) {
      console.tell(Severity::kNote, mount.config.path.string() + " is unmounted");
    }
    return code;
  };
  return open_or_forward(
      mount.config, mount.options.read_only ? store::Access::kReadOnly : store::Access::kReadWrite,
      console,
      refuse_when_held("it can be mounted only once, but `mount --bind` shows it elsewhere"),
      serve);
}

// Forks, so the process must have no other thread yet.
ExitCode run_mount(const MountArguments& arguments, Terminal& terminal) {
  const Mount mount = prepare(arguments);
  terminal.use_key_files(mount.config.key_file);
  if (arguments.foreground) return run_daemon(mount, terminal, [] {});
  return run_as_daemon(terminal, [&](Console& console, const std::function<void()>& ready) {
    return run_daemon(mount, console, ready);
  });
}

void declare_mount(Syntax& syntax, MountArguments& arguments) {
  declare_volume(syntax, arguments.volume);
  syntax.argument("MOUNTPOINT", &arguments.mount_point, "A directory");
  syntax.flag("-f,--foreground", arguments.foreground, "Stay in the foreground");
  syntax.option("-o", "OPTIONS", &arguments.options,
                "Such as ro, allow_other, member_wait=SECONDS or key_file=FILE");
  syntax.flag("-s,--sloppy", arguments.sloppy, "Ignore unknown mount options");
  declare_key_file(syntax, arguments.volume);
  // For a line in fstab, mount.fuse3 runs `regenfs CONFIG MOUNTPOINT -o OPTIONS`.
  syntax.run_without_name(arguments.from_fstab);
}

}  // namespace

Command mount_command() {
  return make_command("mount", "Mount a volume", declare_mount, run_mount);
}

}  // namespace regenfs::cli
