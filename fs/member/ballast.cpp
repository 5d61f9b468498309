#include "fs/member/ballast.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>

namespace regenfs::member {
namespace {

// The least covers a few small commits. The most also covers the frames that wait in memory.
constexpr std::uint64_t kLeastBytes = std::uint64_t{128} << 10;
constexpr std::uint64_t kMostBytes = std::uint64_t{32} << 20;
constexpr std::uint64_t kStoredPerByte = 128;
// It grows only while it takes a small share of the free space, which other members may need.
constexpr std::uint64_t kFreePerByte = 8;

std::uint64_t wanted_bytes(const Descriptor& shards) {
  std::uint64_t stored_bytes = 0;
  for (const std::string& name : shards.list()) {
    struct stat status {};
    if (fstatat(shards.get(), name.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) continue;
    stored_bytes += status.st_size;
    if (stored_bytes >= kMostBytes * kStoredPerByte) return kMostBytes;
  }
  return std::max(kLeastBytes, stored_bytes / kStoredPerByte);
}

}  // namespace

std::uint64_t Ballast::bytes() const {
  struct stat status {};
  if (fstat(lock_.get(), &status) != 0) return 0;
  const auto allocated_bytes = static_cast<std::uint64_t>(status.st_blocks) * 512;
  return allocated_bytes >= kLeastBytes ? allocated_bytes : 0;  // Less is the file's own upkeep.
}

void Ballast::adjust(const Descriptor& shards) const {
  std::uint64_t target_bytes = 0;
  try {
    target_bytes = wanted_bytes(shards);
  } catch (const MemberError&) {
    return;
  }
  if (bytes() > 2 * target_bytes) release();
  struct statvfs space {};
  if (fstatvfs(lock_.get(), &space) != 0) return;
  const std::uint64_t held_bytes = bytes();
  const std::uint64_t free_bytes = std::uint64_t{space.f_bavail} * space.f_frsize;
  target_bytes = std::min(target_bytes, (held_bytes + free_bytes) / kFreePerByte);
  if (target_bytes < kLeastBytes || target_bytes <= held_bytes) return;
  fallocate(lock_.get(), FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(target_bytes));
}

bool Ballast::release() const { return bytes() > 0 && ftruncate(lock_.get(), 0) == 0; }

}  // namespace regenfs::member
