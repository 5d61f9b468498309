#include <fmt/format.h>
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

struct UnmountArguments {
  std::string mount_point;
  bool allow_others = false;
};

std::optional<MountEntry> find_bind_mount(const MountEntry& mount) {
  for (const MountEntry& other : read_mount_table()) {
    if (other.device == mount.device && other.source == mount.source) return other;
  }
  return std::nullopt;
}

// `text` names a mount point, or the config of a volume that is mounted.
MountEntry find_mount(const std::string& text) {
  const std::string path = resolve_mount_point(text);
  if (const std::optional<MountEntry> mount = mounted_at(path); mount && mount->is_regenfs) {
    return *mount;
  }
  for (const MountEntry& mount : read_mount_table()) {
    if (!mount.is_regenfs || mount.source != path) continue;
    const std::optional<MountEntry> top = mounted_at(mount.mount_point);
    if (top && top->id == mount.id) return mount;
  }
  throw UsageError(fmt::format(
      "no regenfs volume is mounted at {}; `findmnt -t fuse.regenfs` lists them", path));
}

ExitCode run_unmount(const UnmountArguments& arguments, Terminal& console) {
  const MountEntry mount = find_mount(arguments.mount_point);
  const std::string mount_point = mount.mount_point;
  std::optional<OwningProcess> daemon = find_mount_daemon(mount);
  if (!daemon) {
    if (!is_dead_mount(mount_point)) {
      if (arguments.allow_others) {
        detach(mount_point, Busy::kRefuse, console);
        return ExitCode::kDone;
      }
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
  if (const std::optional<MountEntry> other = find_bind_mount(mount)) {
    if (arguments.allow_others) return ExitCode::kDone;
    throw std::runtime_error(fmt::format(
        "it is unmounted here, but the volume stays open until `umount {}` ends its bind mount",
        other->mount_point.string()));
  }
  if (arguments.allow_others) {
    // The daemon's greeting waits a while for it to notice an unmount.
    const std::optional<OwningProcess> again = find_mount_daemon(mount);
    if (again && again->pid == daemon->pid && !again->hello.closing) return ExitCode::kDone;
  }
  daemon->stream->send(MessageKind::kUnmounted);
  return relay(*daemon->stream, console).value_or(ExitCode::kDone);
}

void declare_unmount(Syntax& syntax, UnmountArguments& arguments) {
  syntax.argument("MOUNTPOINT", &arguments.mount_point, "Where it is mounted, or its config");
  syntax.flag("--allow-others", arguments.allow_others,
              "Succeed even if a bind mount or a container keeps the volume open");
}

}  // namespace

Command unmount_command() {
  return make_command("unmount", "Unmount, and wait until everything is durable", declare_unmount,
                      run_unmount);
}

}  // namespace regenfs::cli
