#include "fs/store/cache/cache_folder.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <isa-l/crc64.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <bit>
#include <cinttypes>
#include <cstdio>
#include <filesystem>

namespace regenfs::store {
namespace {

using member::Descriptor;
using member::MemberError;

constexpr std::size_t kSumBytes = 8;
constexpr std::size_t kMaxWindows = std::size_t{1} << 18;  // Bounds the memory.
constexpr std::uint64_t kMostBytesLeftFree = std::uint64_t{1} << 30;
constexpr std::time_t kStampSeconds = 60;

// A window is the unit of eviction, so it must be small beside the cache.
std::uint64_t window_bytes_for(std::uint64_t max_bytes) {
  constexpr std::uint64_t kUsual = 1 << 20;
  if (max_bytes < 16 * kUsual) return kUsual / 16;
  return std::clamp(std::bit_ceil(max_bytes >> 16), kUsual, 256 * kUsual);
}

// Never 0, which is what an absent block has.
std::uint64_t sum_of(const CacheBlocks& blocks, std::size_t index, ByteView all) {
  constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
  const std::uint64_t seed = (blocks.segment * kOdd + blocks.first + index) * kOdd ^ blocks.salt;
  return crc64_ecma_refl(seed, &all[index * CacheFolder::kBlockBytes], CacheFolder::kBlockBytes) |
         1;
}

std::uint64_t bytes_taken(const struct stat& file) { return file.st_blocks * std::uint64_t{512}; }

}  // namespace

CacheFolder::CacheFolder(std::string parent, std::string name, std::uint64_t max_bytes)
    : parent_(std::move(parent)),
      name_(std::move(name)),
      max_bytes_(max_bytes),
      window_blocks_(window_bytes_for(max_bytes) / kBlockBytes) {}

CacheFolder::Directory CacheFolder::directory() const {
  const std::lock_guard lock(mutex_);
  return directory_;
}

CacheFolder::Directory CacheFolder::open_directory() {
  std::error_code error;
  std::filesystem::create_directories(parent_, error);
  if (errno = error.value(); error) member::throw_errno("make the directory");
  const std::string path = parent_ + "/" + name_;
  if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) member::throw_errno("make " + path);
  auto opened = std::make_shared<Descriptor>(
      ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  struct stat folder {};
  if (!*opened || fstat(opened->get(), &folder) != 0) member::throw_errno("open " + path);
  // Checksums guard against accidents, and not against someone who can write them.
  if (folder.st_uid != geteuid()) {
    throw MemberError(MemberError::Kind::kIo, path + " belongs to another user");
  }
  const std::lock_guard lock(mutex_);
  return directory_ = std::move(opened);
}

void CacheFolder::open() {
  try {
    open_directory();
  } catch (const MemberError& error) {
    note_problem(error.what());
  }
}

std::string CacheFolder::file_name(Window window) const {
  return fmt::format("{:016x}-{:x}-{:x}", window.segment, window.first, window_blocks_);
}

template <typename Step>
void CacheFolder::for_each_window(const CacheBlocks& blocks, const Step& step) const {
  for (std::size_t done = 0; done < blocks.count;) {
    CacheBlocks within = blocks;
    within.first += done;
    const Window window{blocks.segment, within.first / window_blocks_ * window_blocks_};
    within.count = std::min(blocks.count - done, window.first + window_blocks_ - within.first);
    step(window, within, done);
    done += within.count;
  }
}

std::uint64_t CacheFolder::data_offset(Window window, std::uint64_t block) const {
  return round_up(window_blocks_ * kSumBytes, kBlockBytes) + (block - window.first) * kBlockBytes;
}

void CacheFolder::take_stock(const std::vector<SegmentId>& live) {
  const Directory folder = directory();
  if (!folder) return;
  try {
    std::vector<Usage> found;
    for (const std::string& name : folder->list()) {
      Window window;
      std::uint64_t blocks = 0;
      struct stat file {};
      if (std::sscanf(name.c_str(), "%16" SCNx64 "-%16" SCNx64 "-%16" SCNx64, &window.segment,
                      &window.first, &blocks) != 3 ||
          name != fmt::format("{:016x}-{:x}-{:x}", window.segment, window.first, blocks) ||
          fstatat(folder->get(), name.c_str(), &file, AT_SYMLINK_NOFOLLOW) != 0) {
        continue;
      }
      if (blocks == window_blocks_ && std::ranges::binary_search(live, window.segment)) {
        found.push_back({window, bytes_taken(file), file.st_mtime});
      } else {
        unlinkat(folder->get(), name.c_str(), 0);
      }
    }
    std::ranges::sort(found, {}, &Usage::stamp);
    for (const Usage& usage : found) note_size(usage);
    shrink_to(room(*folder));
    const std::lock_guard lock(mutex_);
    counted_ = true;
  } catch (const MemberError& error) {
    note_problem(error.what());
  }
}

void CacheFolder::write(const CacheBlocks& blocks, ByteView bytes) {
  for_each_window(blocks, [&](Window window, const CacheBlocks& within, std::size_t before) {
    try {
      write_window(window, within, bytes.subspan(before * kBlockBytes, within.count * kBlockBytes));
      note_problem("");
    } catch (const MemberError& error) {
      remove(window);
      note_problem(error.what());
    }
  });
}

void CacheFolder::write_window(Window window, const CacheBlocks& blocks, ByteView bytes) {
  Directory folder = directory();
  struct stat found {};
  if (!folder || fstat(folder->get(), &found) != 0 || found.st_nlink == 0) {
    // Someone may have deleted the whole folder.
    shrink_to(0);
    folder = open_directory();
    take_stock({window.segment});
  }
  const std::uint64_t allowed = room(*folder);
  const std::uint64_t needed = bytes.size() + data_offset(window, window.first);
  if (allowed < needed) throw MemberError(MemberError::Kind::kNoSpace, "its disk is full");
  note_use(window);
  shrink_to(allowed - needed);

  const Descriptor file(openat(folder->get(), file_name(window).c_str(),
                               O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, 0600));
  if (!file) member::throw_write_errno("make a file");
  ByteWriter sums;
  for (std::size_t i = 0; i < blocks.count; ++i) sums.u64(sum_of(blocks, i, bytes));
  const ByteView table = sums.bytes();
  // In this order, a reader never sees a checksum without its block.
  file.write_at(data_offset(window, blocks.first), {&bytes, 1});
  file.write_at((blocks.first - window.first) * kSumBytes, {&table, 1});
  if (fstat(file.get(), &found) != 0) member::throw_errno("measure a file");
  note_size({window, bytes_taken(found), found.st_mtime});
  shrink_to(allowed);
}

// The most that the folder may take now. It leaves some of its disk to others.
std::uint64_t CacheFolder::room(const Descriptor& folder) const {
  struct statvfs disk {};
  if (fstatvfs(folder.get(), &disk) != 0 || disk.f_blocks == 0) return max_bytes_;
  const std::uint64_t left_free =
      std::min<std::uint64_t>(disk.f_blocks * disk.f_frsize / 20, kMostBytesLeftFree);
  const std::lock_guard lock(mutex_);
  const std::uint64_t reach = used_bytes_ + disk.f_bavail * disk.f_frsize;
  return std::min(max_bytes_, reach - std::min(reach, left_free));
}

void CacheFolder::shrink_to(std::uint64_t bytes) {
  while (true) {
    std::unique_lock lock(mutex_);
    if (used_bytes_ <= bytes && windows_.size() <= kMaxWindows) return;
    const Window oldest = by_age_.back().window;
    lock.unlock();
    remove(oldest);
  }
}

void CacheFolder::forget(SegmentId segment) {
  while (true) {
    std::unique_lock lock(mutex_);
    const auto found = windows_.lower_bound({segment, 0});
    if (found == windows_.end() || found->first.segment != segment) return;
    const Window window = found->first;
    lock.unlock();
    remove(window);
  }
}

void CacheFolder::remove(Window window) {
  if (const Directory folder = directory()) unlinkat(folder->get(), file_name(window).c_str(), 0);
  const std::lock_guard lock(mutex_);
  const auto found = windows_.find(window);
  if (found == windows_.end()) return;
  used_bytes_ -= found->second->bytes;
  by_age_.erase(found->second);
  windows_.erase(found);
}

void CacheFolder::note_size(const Usage& usage) {
  const std::lock_guard lock(mutex_);
  const auto [entry, fresh] = windows_.try_emplace(usage.window);
  if (!fresh) {
    used_bytes_ -= entry->second->bytes;
    by_age_.erase(entry->second);
  }
  entry->second = by_age_.insert(by_age_.begin(), usage);
  used_bytes_ += usage.bytes;
}

bool CacheFolder::note_use(Window window) {
  const std::time_t now = std::time(nullptr);
  const std::lock_guard lock(mutex_);
  const auto found = windows_.find(window);
  if (found == windows_.end()) return false;
  by_age_.splice(by_age_.begin(), by_age_, found->second);
  if (std::abs(now - found->second->stamp) < kStampSeconds) return false;
  found->second->stamp = now;
  return true;
}

void CacheFolder::note_problem(const std::string& problem) {
  const std::lock_guard lock(mutex_);
  problem_ = problem;
}

bool CacheFolder::may_hold(const CacheBlocks& blocks) const {
  const std::lock_guard lock(mutex_);
  bool found = directory_ && !counted_;
  for_each_window(blocks, [&](Window window, const CacheBlocks&, std::size_t) {
    found = found || windows_.contains(window);
  });
  return found;
}

std::vector<bool> CacheFolder::read(const CacheBlocks& blocks, ByteSpan out) {
  std::vector<bool> intact(blocks.count);
  const Directory folder = directory();
  if (!folder) return intact;
  std::uint64_t bad = 0;
  for_each_window(blocks, [&](Window window, const CacheBlocks& within, std::size_t before) {
    const Descriptor file = folder->open_at(file_name(window), O_RDONLY | O_NONBLOCK);
    if (!file) return;
    Bytes table(within.count * kSumBytes);
    std::size_t whole_blocks = 0;
    try {
      file.read_at((within.first - window.first) * kSumBytes, table);
      if (std::ranges::all_of(table, [](std::uint8_t byte) { return byte == 0; })) return;
      if (!out.empty()) {
        const ByteSpan part = out.subspan(before * kBlockBytes, within.count * kBlockBytes);
        whole_blocks = file.read_at(data_offset(window, within.first), part) / kBlockBytes;
      }
    } catch (const MemberError&) {
      bad += within.count;
      return;
    }
    for (std::size_t i = 0; i < within.count; ++i) {
      const auto sum = load_little_endian<std::uint64_t>(&table[i * kSumBytes]);
      if (sum == 0) continue;
      intact[before + i] =
          out.empty() || (i < whole_blocks && sum == sum_of(blocks, before + i, out));
      bad += intact[before + i] ? 0 : 1;
    }
    if (note_use(window)) futimens(file.get(), nullptr);
  });
  const std::lock_guard lock(mutex_);
  bad_blocks_ += bad;
  return intact;
}

CacheStatus CacheFolder::status() const {
  const std::lock_guard lock(mutex_);
  return {.path = parent_,
          .size_bytes = max_bytes_,
          .used_bytes = used_bytes_,
          .bad_blocks = bad_blocks_,
          .problem = problem_};
}

}  // namespace regenfs::store
