// The ioctls: those of chattr and lsattr, and that of a remount.
#include <linux/fs.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

#include "fs/fuse/remount.h"
#include "fs/fuse/request.h"

namespace regenfs::fuse {
namespace {

static_assert(tree::kImmutable == FS_IMMUTABLE_FL && tree::kAppendOnly == FS_APPEND_FL &&
              tree::kNoDump == FS_NODUMP_FL && tree::kNoAccessTime == FS_NOATIME_FL);

// Each flag, and its bit in XFS's form of the same calls. The kernel uses both forms.
constexpr std::array<std::pair<std::uint32_t, std::uint32_t>, 4> kExtendedFlags = {
    {{tree::kImmutable, FS_XFLAG_IMMUTABLE},
     {tree::kAppendOnly, FS_XFLAG_APPEND},
     {tree::kNoDump, FS_XFLAG_NODUMP},
     {tree::kNoAccessTime, FS_XFLAG_NOATIME}}};

fsxattr extended_form(std::uint32_t flags) {
  fsxattr form{};
  for (const auto& [flag, bit] : kExtendedFlags) form.fsx_xflags |= (flags & flag) != 0 ? bit : 0;
  return form;
}

std::uint32_t flags_in(const fsxattr& form) {
  std::uint32_t flags = 0;
  for (const auto& [flag, bit] : kExtendedFlags) flags |= (form.fsx_xflags & bit) != 0 ? flag : 0;
  if (extended_form(flags).fsx_xflags != form.fsx_xflags ||
      (form.fsx_extsize | form.fsx_projid | form.fsx_cowextsize) != 0) {
    throw volume::VolumeError(std::errc::operation_not_supported);
  }
  return flags;
}

template <typename Value>
Value argument_of(std::span<const char> input) {
  Value value{};
  if (input.size() < sizeof value) throw volume::VolumeError(std::errc::invalid_argument);
  std::memcpy(&value, input.data(), sizeof value);
  return value;
}

template <typename Value>
void reply_value(fuse_req_t request, const Value& value) {
  fuse_reply_ioctl(request, 0, &value, sizeof value);
}

// Before Linux 5.13 the kernel passed these calls on without checking who made them.
void change_flags(fuse_req_t request, Filesystem& filesystem, fuse_ino_t inode,
                  std::uint32_t flags) {
  const volume::Attributes file = filesystem.volume.attributes(inode);
  const uid_t caller = fuse_req_ctx(request)->uid;
  if (caller != 0 && (caller != file.uid || ((flags ^ file.flags) & tree::kProtectingFlags) != 0)) {
    throw volume::VolumeError(std::errc::operation_not_permitted);
  }
  // What was stored to a mapping until now would be refused afterwards.
  if ((flags & ~file.flags & tree::kProtectingFlags) != 0 && S_ISREG(file.mode)) {
    filesystem.flush_mappings(inode);
  }
  filesystem.volume.set_flags(inode, flags);
  filesystem.forget_attributes(inode);
  fuse_reply_ioctl(request, 0, nullptr, 0);
}

void take_remount(fuse_req_t request, Filesystem& filesystem, const RemountMessage& message) {
  if (fuse_req_ctx(request)->uid != 0)
    throw volume::VolumeError(std::errc::operation_not_permitted);
  if (std::max(message.access_policy.files, message.access_policy.directories) >
      volume::AccessTimes::kAlways) {
    throw volume::VolumeError(std::errc::invalid_argument);
  }
  if (message.sets_access_policy != 0) filesystem.access_policy = message.access_policy;
  if ((message.read_only != 0) != filesystem.read_only) return filesystem.change_access(request);
  reply_value(request, RemountMessage{});
}

void on_ioctl(fuse_req_t request, fuse_ino_t inode, unsigned command, void* /*address*/,
              fuse_file_info* /*handle*/, unsigned /*flags*/, const void* bytes,
              std::size_t input_bytes, std::size_t /*room_bytes*/) {
  serve(request, [&](Filesystem& filesystem) {
    const std::span input(static_cast<const char*>(bytes), input_bytes);
    switch (command) {
      case FS_IOC_GETFLAGS:
        return reply_value(request, filesystem.volume.attributes(inode).flags);
      case FS_IOC_FSGETXATTR:
        return reply_value(request, extended_form(filesystem.volume.attributes(inode).flags));
      case FS_IOC_SETFLAGS:
        return change_flags(request, filesystem, inode, argument_of<std::uint32_t>(input));
      case FS_IOC_FSSETXATTR:
        return change_flags(request, filesystem, inode, flags_in(argument_of<fsxattr>(input)));
      case kRemountCommand:
        return take_remount(request, filesystem, argument_of<RemountMessage>(input));
      default:
        throw volume::VolumeError(std::errc::inappropriate_io_control_operation);
    }
  });
}

}  // namespace

void add_control_operations(fuse_lowlevel_ops& operations) { operations.ioctl = on_ioctl; }

}  // namespace regenfs::fuse
