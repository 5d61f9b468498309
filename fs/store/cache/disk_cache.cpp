#include "fs/store/cache/disk_cache.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/member/local_member.h"

namespace regenfs::store {
namespace {

constexpr std::size_t kUnitBytes = CacheFolder::kBlockBytes;
// What is read while this much waits for the cache's disk is not kept.
constexpr std::size_t kMaxQueuedBytes = std::size_t{32} << 20;
constexpr std::size_t kSpareBufferBytes = std::size_t{8} << 20;
constexpr std::chrono::seconds kDiskPatience{2};
constexpr std::chrono::seconds kDiskDeadline{30};

// A frame has fewer blocks of data than its parts have pages together. So numbering a segment's
// blocks by the frame's offset leaves room for the header, and then the data.
CacheBlocks header_block(Position frame, std::uint64_t token, std::size_t width) {
  return {frame.segment, frame.offset / member::kPageBytes * width, 1, token};
}

CacheBlocks data_blocks(const Frame& frame, std::size_t from, std::size_t to) {
  CacheBlocks blocks = header_block(frame.header.position, frame.header.token, frame.shape.n);
  blocks.first += 1 + from / kUnitBytes;
  blocks.count = round_up(to, kUnitBytes) / kUnitBytes - from / kUnitBytes;
  blocks.salt ^= frame.shape.salt;
  return blocks;
}

// The bytes from the first missing block to the last, where the first of all holds byte `from`.
std::pair<std::size_t, std::size_t> missing_range(const std::vector<bool>& intact,
                                                  std::size_t from) {
  std::size_t first = 0;
  std::size_t end = intact.size();
  while (first < end && intact[first]) ++first;
  while (first < end && intact[end - 1]) --end;
  return {(from / kUnitBytes + first) * kUnitBytes, (from / kUnitBytes + end) * kUnitBytes};
}

}  // namespace

DiskCache::DiskCache(const StoreOptions& options)
    : options_(options),
      pool_(kSpareBufferBytes),
      queued_bytes_(std::make_shared<std::atomic<std::size_t>>(0)) {}

DiskCache::~DiskCache() {
  if (started() && !stalled()) change([](CacheFolder&) {}).wait();
}

void DiskCache::start(const std::string& volume_id, std::vector<SegmentId> live) {
  if (options_.cache_path.empty()) return;
  // The port needs a member, but no call uses it.
  port_.emplace(member::make_local_member(options_.cache_path), options_.threads, kDiskDeadline);
  folder_ = std::make_shared<CacheFolder>(options_.cache_path, volume_id, options_.cache_bytes);
  await(change([](CacheFolder& folder) { folder.open(); }));
  change([ids = std::move(live)](CacheFolder& folder) { folder.take_stock(ids); });
}

member::Ticket DiskCache::change(std::function<void(CacheFolder&)> step) {
  try {
    return port_->submit(
        member::Lane::kWrite, member::Weight::kLarge,
        [folder = folder_, run = std::move(step)](member::Member&) { run(*folder); });
  } catch (const std::system_error&) {
    return {};  // There is no thread to be had.
  }
}

bool DiskCache::await(const member::Ticket& ticket) {
  if (ticket.wait_for(kDiskPatience) && ticket.done()) return !ticket.wait();
  const std::lock_guard lock(mutex_);
  if (late_.done()) late_ = ticket;
  return false;
}

bool DiskCache::stalled() {
  const std::lock_guard lock(mutex_);
  return !late_.done();
}

DiskCache::Found DiskCache::look_up(const CacheBlocks& blocks, bool with_bytes) {
  const auto nothing = [&] {
    return Found{with_bytes ? pool_.take(blocks.count * kUnitBytes) : nullptr,
                 std::vector<bool>(blocks.count)};
  };
  if (!folder_->may_hold(blocks) || stalled()) return nothing();
  try {
    const auto asked = port_->ask(
        member::Lane::kDemand, member::Weight::kSmall,
        [folder = folder_, blocks, buffer = nothing().buffer](member::Member&) {
          const ByteSpan out = buffer ? buffer->span(0, blocks.count * kUnitBytes) : ByteSpan();
          return Found{buffer, folder->read(blocks, out)};
        });
    return await(asked.ticket) ? std::move(*asked.value) : nothing();
  } catch (const std::system_error&) {
    return nothing();
  }
}

void DiskCache::keep(const CacheBlocks& blocks, std::shared_ptr<Buffer> buffer,
                     std::size_t offset) {
  if (const CacheStatus now = *status(); !now.problem.empty() && !warned_.exchange(true)) {
    options_.announce(Event::Kind::kWarning, 0,
                      fmt::format("the cache at {} keeps nothing new: {}. Reads go to the members, "
                                  "and nothing is lost",
                                  now.path, now.problem));
  }
  if (*queued_bytes_ > kMaxQueuedBytes || stalled()) return;
  // The count goes down when the call is freed, whether or not it has run.
  *queued_bytes_ += buffer->size();
  const std::shared_ptr<const Buffer> counted(
      buffer.get(), [buffer, queued = queued_bytes_](const Buffer*) { *queued -= buffer->size(); });
  change([blocks, counted, offset](CacheFolder& folder) {
    folder.write(blocks, counted->span(offset, blocks.count * kUnitBytes));
  });
}

void DiskCache::read(const Frame& frame, std::size_t from, ByteSpan out, const Fetch& fetch) {
  if (!started() || out.empty()) return fetch(from, out);
  const std::size_t base = from / kUnitBytes * kUnitBytes;
  const std::size_t to = from + out.size();
  const Found found = look_up(data_blocks(frame, from, to), true);
  const auto [start, end] = missing_range(found.intact, from);
  const std::size_t missed = start < end ? std::min(end, to) - std::max(start, from) : 0;
  miss_bytes_ += missed;
  hit_bytes_ += out.size() - missed;
  if (missed > 0) {
    const ByteSpan gap = found.buffer->span(start - base, end - start);
    const std::size_t stored = std::min<std::size_t>(end, frame.header.user_bytes) - start;
    try {
      fetch(start, gap.first(stored));
    } catch (const StoreError& error) {
      // Only a neighbour's bytes in the same block may be lost.
      if (error.kind() != StoreError::Kind::kUnreadable || stored == missed) throw;
      return fetch(from, out);
    }
    std::ranges::fill(gap.subspan(stored), 0);
    keep(data_blocks(frame, start, end), found.buffer, start - base);
  }
  std::copy_n(found.buffer->data() + (from - base), out.size(), out.data());
}

void DiskCache::narrow_to_missing(const Frame& frame, std::size_t& from, std::size_t& to) {
  if (!started()) return;
  std::tie(from, to) = missing_range(look_up(data_blocks(frame, from, to), false).intact, from);
  to = std::min<std::size_t>(to, frame.header.user_bytes);
}

std::optional<member::PartHeader> DiskCache::header(const SegmentRecord& segment,
                                                    std::uint64_t offset, std::size_t width) {
  if (!started()) return std::nullopt;
  const Found found = look_up(header_block({segment.id, offset}, segment.token, width), true);
  if (!found.intact.front()) return std::nullopt;
  return member::PartHeader::parse(found.buffer->span(0, kUnitBytes));
}

void DiskCache::keep_header(const member::PartHeader& header) {
  if (!started()) return;
  Bytes bytes = header.encode();
  bytes.resize(kUnitBytes);
  const std::shared_ptr<Buffer> buffer = pool_.take(kUnitBytes);
  std::ranges::copy(bytes, buffer->data());
  keep(header_block(header.position, header.token, header.digests.size()), buffer, 0);
}

void DiskCache::forget(std::span<const SegmentId> segments) {
  if (!started() || segments.empty()) return;
  change([ids = std::vector(segments.begin(), segments.end())](CacheFolder& folder) {
    for (const SegmentId id : ids) folder.forget(id);
  });
}

std::optional<CacheStatus> DiskCache::status() {
  if (!started()) return std::nullopt;
  CacheStatus now = folder_->status();
  now.hit_bytes = hit_bytes_;
  now.miss_bytes = miss_bytes_;
  if (stalled()) now.problem = "its disk does not answer";
  return now;
}

}  // namespace regenfs::store
