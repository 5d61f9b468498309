#include "fs/fuse/remount.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mount.h>
#include <sys/statvfs.h>

#include <cerrno>
#include <optional>
#include <string_view>
#include <system_error>
#include <vector>

#include "fs/member/descriptor.h"

namespace regenfs::fuse {
namespace {

struct KernelFlag {
  std::string_view on;
  std::string_view off;
  unsigned long reported;  // By statvfs.
  unsigned long for_mount;
};
constexpr std::array kKernelFlags = {KernelFlag{"ro", "rw", ST_RDONLY, MS_RDONLY},
                                     KernelFlag{"nosuid", "suid", ST_NOSUID, MS_NOSUID},
                                     KernelFlag{"nodev", "dev", ST_NODEV, MS_NODEV},
                                     KernelFlag{"noexec", "exec", ST_NOEXEC, MS_NOEXEC},
                                     KernelFlag{"sync", "async", ST_SYNCHRONOUS, MS_SYNCHRONOUS}};

std::optional<unsigned long> present_flags(const std::filesystem::path& mount_point) {
  struct statvfs status {};
  if (statvfs(mount_point.c_str(), &status) != 0) return std::nullopt;
  unsigned long flags = 0;
  for (const KernelFlag& flag : kKernelFlags) {
    if ((status.f_flag & flag.reported) != 0) flags |= flag.for_mount;
  }
  return flags;
}

unsigned long flags_of_policy(AccessPolicy policy) {
  if (policy.files == volume::AccessTimes::kNever) return MS_NOATIME;
  return (policy.files == volume::AccessTimes::kAlways ? MS_STRICTATIME : MS_RELATIME) |
         (policy.directories == volume::AccessTimes::kNever ? MS_NODIRATIME : 0);
}

// Returns 0, or an errno.
int set_kernel_flags(const std::filesystem::path& mount_point, unsigned long flags) {
  return mount(nullptr, mount_point.c_str(), nullptr, MS_REMOUNT | flags, nullptr) == 0 ? 0 : errno;
}

[[noreturn]] void fail_remount(const std::filesystem::path& mount_point, const std::string& cause) {
  throw MountError(MountError::Kind::kFailed,
                   fmt::format("cannot remount {}: {}", mount_point.string(), cause));
}

void require_kernel_flags(const std::filesystem::path& mount_point, unsigned long flags) {
  const int error = set_kernel_flags(mount_point, flags);
  if (error == EPERM) fail_remount(mount_point, "only root may; unmount it, and mount it again");
  if (error == EBUSY) {
    fail_remount(
        mount_point,
        "a file in it is open for writing, or deleted and open; `fuser -vm` shows by whom");
  }
  if (error != 0) fail_remount(mount_point, std::generic_category().message(error));
}

// Returns the daemon's answer, or nothing if it cannot be told.
std::optional<std::string> tell_daemon(const std::filesystem::path& mount_point,
                                       RemountMessage message) {
  const member::Descriptor root(open(mount_point.c_str(), O_RDONLY | O_CLOEXEC));
  if (root && ioctl(root.get(), kRemountCommand, &message) == 0) {
    message.failure.back() = '\0';
    return message.failure.data();
  }
  if (errno == EACCES || errno == ENOTTY) return std::nullopt;
  return std::generic_category().message(errno);
}

}  // namespace

bool remount(const std::filesystem::path& mount_point, std::span<const std::string> given,
             bool sloppy) {
  std::vector<std::string> words(given.begin(), given.end());
  // mount(8) repeats these from the list of mounts.
  std::erase_if(words, [](const std::string& word) {
    return word.starts_with("user_id=") || word.starts_with("group_id=") || word == "seclabel";
  });
  const std::optional<AccessPolicy> policy = parse_mount_options(words, sloppy).access_policy;
  const std::optional<unsigned long> before = present_flags(mount_point);
  if (!before) fail_remount(mount_point, std::generic_category().message(errno));
  unsigned long flags = *before;
  for (const std::string& word : words) {
    for (const KernelFlag& flag : kKernelFlags) {
      if (word == flag.on) flags |= flag.for_mount;
      if (word == flag.off) flags &= ~flag.for_mount;
    }
  }
  // Programs may write only while the daemon takes writes. The first call also shows that this
  // process may remount at all.
  require_kernel_flags(mount_point, *before | (flags & MS_RDONLY));
  const std::optional<std::string> failure =
      tell_daemon(mount_point, {.read_only = (flags & MS_RDONLY) != 0,
                                .sets_access_policy = policy.has_value(),
                                .access_policy = policy.value_or(AccessPolicy{})});
  if (failure && !failure->empty()) {
    set_kernel_flags(mount_point, *before);
    fail_remount(mount_point, *failure);
  }
  require_kernel_flags(mount_point, flags | (policy && failure ? flags_of_policy(*policy) : 0));
  return failure.has_value();
}

void show_access_policy(const std::filesystem::path& mount_point, AccessPolicy policy) {
  const unsigned long wanted = flags_of_policy(policy);
  if (wanted == MS_NOATIME || wanted == MS_RELATIME) return;
  if (const std::optional<unsigned long> flags = present_flags(mount_point)) {
    set_kernel_flags(mount_point, MS_BIND | *flags | wanted);
  }
}

}  // namespace regenfs::fuse
