#include <fmt/core.h>
#include <sys/mount.h>

#include <cerrno>

#include "fs/cli/commands/command.h"
#include "fs/cli/control/dead_mounts.h"
#include "fs/cli/control/owning_process.h"
#include "fs/cli/control/relay.h"
#include "fs/cli/system/child_program.h"
#include "fs/cli/system/mount_table.h"

namespace regenfs::cli {
namespace {

enum class Busy { kRefuse, kDetach };

void detach(const std::string& mount_point, Busy busy, Console& console) {
  if (umount2(mount_point.c_str(), UMOUNT_NOFOLLOW | (busy == Busy::kDetach ? MNT_DETACH : 0)) ==
      0) {
    return;
  }
  if (errno == EBUSY) {
    throw std::runtime_error(fmt::format(
        "{0} is busy, and stays mounted; leave it and close its files. `fuser -vm {0}` shows who "
        "uses it",
        mount_point));
  }
  if (errno != EPERM) throw_errno("unmount " + mount_point);
  run_program({"fusermount3", busy == Busy::kDetach ? "-uz" : "-u", "--", mount_point}, {},
              [&] { return console.cancelled(); });
}

void fail_if_bound_elsewhere(const MountEntry& mount) {
  for (const MountEntry& other : read_mount_table()) {
    if (other.device == mount.device && other.source == mount.source) {
      throw std::runtime_error(fmt::format(
          "it is unmounted here, but the volume stays open until `umount {}` ends its bind mount",
          other.mount_point.string()));
    }
  }
}

ExitCode run_unmount(const std::string& text, Terminal& console) {
  const std::string mount_point = resolve_mount_point(text);
  const std::optional<MountEntry> mount = mounted_at(mount_point);
  if (!mount || !mount->is_regenfs) {
    throw UsageError(fmt::format(
        "no regenfs volume is mounted at {}; `findmnt -t fuse.regenfs` lists them", mount_point));
  }
  std::optional<OwningProcess> daemon = find_mount_daemon(mount_point, mount->owner);
  if (!daemon) {
    if (!is_dead_mount(mount_point)) {
      throw std::runtime_error(
          fmt::format("the daemon of {} cannot be reached, so its last commit cannot be awaited; "
                      "run this where "
                      "it was mounted, or use `umount`",
                      mount_point));
    }
    detach(mount_point, Busy::kDetach, console);
    console.warn("the daemon had died; the mount is cleared, and all that was fsynced is safe");
    return ExitCode::kDone;
  }
  daemon->stream->send(MessageKind::kAwaitClose);
  try {
    detach(mount_point, Busy::kRefuse, console);
  } catch (const std::runtime_error&) {
    // A daemon that was told to stop unmounts by itself.
    if (mounted_at(mount_point)) throw;
  }
  fail_if_bound_elsewhere(*mount);
  daemon->stream->send(MessageKind::kUnmounted);
  return relay(*daemon->stream, console).value_or(ExitCode::kDone);
}

void declare_unmount(Syntax& syntax, std::string& mount_point) {
  syntax.argument("MOUNTPOINT", &mount_point, "Where it is mounted");
}

}  // namespace

Command unmount_command() {
  return make_command("unmount", "Unmount, and wait until everything is durable", declare_unmount,
                      run_unmount);
}

}  // namespace regenfs::cli
