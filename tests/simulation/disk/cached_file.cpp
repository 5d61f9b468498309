#include "tests/simulation/disk/cached_file.h"

#include <algorithm>
#include <cstring>

namespace regenfs::member::simulated {
namespace {

constexpr std::size_t kSectorBytes = 512;
using PageBytes = std::array<std::uint8_t, kPageBytes>;

std::size_t pages_for(std::uint64_t bytes) { return round_up(bytes, kPageBytes) / kPageBytes; }

void copy_out(const Page& page, std::size_t from, ByteSpan out) {
  if (page) {
    std::memcpy(out.data(), page->data() + from, out.size());
  } else {
    std::memset(out.data(), 0, out.size());
  }
}

Page patched(const Page& page, std::size_t at, ByteView bytes) {
  auto copy = std::make_shared_for_overwrite<PageBytes>();
  if (bytes.size() < kPageBytes) copy_out(page, 0, *copy);
  std::memcpy(copy->data() + at, bytes.data(), bytes.size());
  return copy;
}

Page zeroed_from(const Page& page, std::size_t at) {
  return page ? patched(page, at, Bytes(kPageBytes - at)) : nullptr;
}

// Calls visit(page index, offset in the page, offset in the range, bytes) for each page of a range.
template <typename Visit>
void for_each_page(std::uint64_t offset, std::size_t bytes, Visit visit) {
  for (std::size_t done = 0; done < bytes;) {
    const std::size_t within = (offset + done) % kPageBytes;
    const std::size_t step = std::min(kPageBytes - within, bytes - done);
    visit((offset + done) / kPageBytes, within, done, step);
    done += step;
  }
}

// What is left of a page that the disk was writing. Its physical sector is the whole page, so even
// bytes that were to stay as they were can be ruined.
Page torn(const Page& old, const std::vector<Page>& versions, SeededRandom& random) {
  auto page = std::make_shared_for_overwrite<PageBytes>();
  for (std::size_t at = 0; at < kPageBytes; at += kSectorBytes) {
    const ByteSpan sector = ByteSpan(*page).subspan(at, kSectorBytes);
    if (random.one_in(12)) {
      random.fill(sector);
    } else {
      copy_out(random.one_in(3) ? old : random.pick(versions), at, sector);
    }
  }
  return page;
}

}  // namespace

std::size_t CachedFile::fitting_bytes(std::uint64_t offset, std::size_t bytes,
                                      std::uint64_t room_bytes) const {
  std::size_t fitting = 0;
  std::uint64_t needed_bytes = 0;
  for_each_page(offset, bytes, [&](std::size_t index, std::size_t, std::size_t, std::size_t step) {
    if (index >= cached_.size() || !cached_[index]) needed_bytes += kPageBytes;
    if (needed_bytes <= room_bytes) fitting += step;
  });
  return fitting;
}

std::size_t CachedFile::read(std::uint64_t offset, ByteSpan out) const {
  if (offset >= size_bytes_) return 0;
  const std::size_t bytes = std::min<std::uint64_t>(out.size(), size_bytes_ - offset);
  for_each_page(offset, bytes,
                [&](std::size_t index, std::size_t within, std::size_t done, std::size_t step) {
                  copy_out(cached_[index], within, out.subspan(done, step));
                });
  return bytes;
}

Bytes CachedFile::contents() const {
  Bytes bytes(size_bytes_);
  read(0, bytes);
  return bytes;
}

void CachedFile::write(std::uint64_t offset, ByteView bytes) {
  if (!bytes.empty() && offset + bytes.size() > size_bytes_) resize(offset + bytes.size());
  for_each_page(offset, bytes.size(),
                [&](std::size_t index, std::size_t within, std::size_t done, std::size_t step) {
                  set_cached(index, patched(cached_[index], within, bytes.subspan(done, step)));
                  dirty_[index].push_back(cached_[index]);
                });
}

void CachedFile::resize(std::uint64_t bytes) {
  for (std::size_t index = bytes / kPageBytes; bytes < size_bytes_ && index < cached_.size();
       ++index) {
    const bool cut_through = index * kPageBytes < bytes;
    set_cached(index, cut_through ? zeroed_from(cached_[index], bytes % kPageBytes) : nullptr);
    dirty_[index].push_back(cached_[index]);
  }
  cached_.resize(pages_for(bytes));
  durable_.resize(std::max(durable_.size(), cached_.size()));
  size_bytes_ = bytes;
  possible_sizes_.push_back(bytes);
}

void CachedFile::sync() {
  for (const auto& [index, versions] : dirty_) durable_[index] = versions.back();
  dirty_.clear();
  durable_.resize(cached_.size());
  possible_sizes_ = {size_bytes_};
}

void CachedFile::fail_sync(SeededRandom& random, const std::vector<Page>& stale) {
  write_back_some(random, stale);
}

void CachedFile::drop_clean_pages() {
  for (std::size_t index = 0; index < cached_.size(); ++index) {
    if (cached_[index] == durable_[index] || dirty_.contains(index)) continue;
    const bool cut_through = (index + 1) * kPageBytes > size_bytes_;
    set_cached(index, cut_through ? zeroed_from(durable_[index], size_bytes_ % kPageBytes)
                                  : durable_[index]);
  }
}

void CachedFile::cut_power(SeededRandom& random, const std::vector<Page>& stale) {
  write_back_some(random, stale);
  if (possible_sizes_.size() > 1) {
    std::uint64_t bytes = random.one_in(2) ? size_bytes_ : random.pick(possible_sizes_);
    const std::uint64_t durable_bytes = possible_sizes_.front();
    if (bytes > durable_bytes && random.one_in(6)) {
      bytes = std::min(bytes, round_up(random.between(durable_bytes, bytes), kSectorBytes));
    }
    resize(bytes);
    dirty_.clear();
    sync();
  }
  drop_clean_pages();
  durable_ = cached_;
}

void CachedFile::corrupt(std::uint64_t offset, ByteView bytes, bool in_cache_too) {
  for_each_page(offset, bytes.size(),
                [&](std::size_t index, std::size_t within, std::size_t done, std::size_t step) {
                  const ByteView piece = bytes.subspan(done, step);
                  durable_.at(index) = patched(durable_.at(index), within, piece);
                  if (in_cache_too) set_cached(index, patched(cached_.at(index), within, piece));
                });
}

void CachedFile::set_cached(std::size_t index, Page page) {
  if (cached_[index]) --allocated_pages_;
  if (page) ++allocated_pages_;
  cached_[index] = std::move(page);
}

void CachedFile::write_back_some(SeededRandom& random, const std::vector<Page>& stale) {
  if (dirty_.empty()) return;
  // A coin for each page would hardly ever leave a long write whole, or all but whole.
  enum class Fate { kNothing, kEverything, kPrefix, kAllButOne, kScattered, kCount };
  const auto fate = static_cast<Fate>(random.below(static_cast<int>(Fate::kCount)));
  const std::size_t chosen = random.pick(dirty_).first;

  for (const auto& [index, versions] : dirty_) {
    Page& page = durable_[index];
    if (fate == Fate::kNothing || (fate == Fate::kPrefix && index > chosen)) continue;
    const bool unlucky = fate == Fate::kScattered ? random.one_in(2) : index == chosen;
    if (fate == Fate::kEverything || !unlucky) {
      page = versions.back();
    } else if (!page && !stale.empty() && random.one_in(3)) {
      page = random.pick(stale);
    } else if (random.one_in(2)) {
      page = torn(page, versions, random);
    }
  }
  dirty_.clear();
}

}  // namespace regenfs::member::simulated
