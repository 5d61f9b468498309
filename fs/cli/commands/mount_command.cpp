#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "config/values.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/control/daemon.h"
#include "fs/cli/jobs/served_mount.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"
#include "fs/fuse/remount.h"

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

MountRequest prepare(const MountArguments& arguments) {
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

void check_mount_point(const MountRequest& mount) {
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
void wait_for_members(const MountRequest& mount, store::StoreOptions options, Console& console) {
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

ExitCode run_daemon(const MountRequest& mount, Console& console,
                    const std::function<void()>& ready) {
  catch_stop_signals(SecondInterrupt::kIgnored);
  const auto serve = [&](store::StoreOptions options) {
    check_mount_point(mount);
    wait_for_members(mount, options, console);
    ServedMount served(mount, std::move(options), all_job_types(), console);
    const ExitCode code = report_errors(console, [&] {
      served.serve(ready);
      return ExitCode::kDone;
    });
    served.close();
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

ExitCode run_remount(const MountArguments& arguments, std::vector<std::string> options,
                     Console& console) {
  const std::filesystem::path mount_point = resolve_mount_point(arguments.mount_point);
  if (const std::optional<MountEntry> entry = mounted_at(mount_point);
      !entry || !entry->is_regenfs) {
    throw UsageError(fmt::format("no regenfs volume is mounted at {}, so there is none to remount",
                                 mount_point.string()));
  }
  std::erase_if(options, [](const std::string& option) {
    return option == "remount" || option.starts_with("member_wait=") ||
           option.starts_with("key_file=");
  });
  if (!fuse::remount(mount_point, options, arguments.sloppy)) {
    console.warn(
        "the daemon is another user's or of an earlier release, so only the kernel's flags have "
        "changed; the daemon writes to the members, or refuses to, as it did before");
  }
  return ExitCode::kDone;
}

// Forks, so the process must have no other thread yet.
ExitCode run_mount(const MountArguments& arguments, Terminal& terminal) {
  if (const std::vector<std::string> options = fuse::split_mount_options(arguments.options);
      std::ranges::count(options, "remount") > 0) {
    return run_remount(arguments, options, terminal);
  }
  const MountRequest mount = prepare(arguments);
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
