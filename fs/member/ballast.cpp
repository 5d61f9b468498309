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

constexpr std::size_t kNamesPerChange = 16;
constexpr std::size_t kMaxSample = 256;

}  // namespace

std::uint64_t ShardCensus::stored_bytes(const Descriptor& shards) {
  if (changes_until_next_look_ > 0) {
    --changes_until_next_look_;
    return stored_bytes_;
  }
  std::vector<std::string> names;
  try {
    names = shards.list();
  } catch (const MemberError&) {
    return stored_bytes_;
  }
  names_read_ += names.size();
  changes_until_next_look_ = names.size() / kNamesPerChange;
  const std::size_t step = names.size() / kMaxSample + 1;
  stored_bytes_ = 0;
  for (std::size_t i = 0; i < names.size(); i += step) {
    struct stat status {};
    if (fstatat(shards.get(), names[i].c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) continue;
    stored_bytes_ += status.st_size * step;
  }
  return stored_bytes_;
}

std::uint64_t Ballast::bytes() const {
  struct stat status {};
  if (fstat(lock_.get(), &status) != 0) return 0;
  const auto allocated_bytes = static_cast<std::uint64_t>(status.st_blocks) * 512;
  return allocated_bytes >= kLeastBytes ? allocated_bytes : 0;  // Less is the file's own upkeep.
}

void Ballast::adjust(std::uint64_t stored_bytes) const {
  std::uint64_t target_bytes = std::clamp(stored_bytes / kStoredPerByte, kLeastBytes, kMostBytes);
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
