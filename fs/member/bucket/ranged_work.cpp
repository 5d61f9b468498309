#include "fs/member/bucket/ranged_work.h"

#include <algorithm>
#include <utility>

#include "fs/member/shard_window.h"

namespace regenfs::member::bucket {
namespace {

// At the usual prices, a request costs as much as downloading this.
constexpr std::uint64_t kGapWorthARequest = 4096;
// Frames that are at least this large are likely to be full, and so followed by more of that size.
constexpr std::uint64_t kLeastGuessedStride = std::uint64_t{128} << 10;
constexpr std::size_t kMaxGuesses = 32;

using Stretch = std::pair<std::uint64_t, std::uint64_t>;  // From and to.

// Ranges of a shard, downloaded together.
class Downloaded {
 public:
  // The stretches ascend.
  void fetch(ShardObjects& shards, ShardId shard, const std::vector<Stretch>& stretches,
             IoCounts& counts) {
    ranges_.clear();
    std::size_t bytes = 0;
    for (const auto& [from, to] : stretches) bytes += to - from;
    buffer_.ensure(bytes);
    std::vector<ShardRange> ranges;
    bytes = 0;
    for (const auto& [from, to] : stretches) {
      ranges.push_back({from, buffer_.span(bytes, to - from)});
      bytes += to - from;
    }
    shards.read(shard, ranges, counts);
    ranges_ = std::move(ranges);
  }

  bool starts_at(std::uint64_t offset) const {
    return std::ranges::binary_search(ranges_, offset, {}, &ShardRange::offset);
  }

  // As Member::read, with zeros for what was not asked for.
  std::size_t read(std::uint64_t offset, ByteSpan out) const {
    const std::uint64_t end = offset + out.size();
    std::uint64_t at = offset;
    auto range = std::ranges::upper_bound(
        ranges_, offset, {}, [](const ShardRange& one) { return one.offset + one.out.size(); });
    for (; range != ranges_.end() && range->offset < end; ++range) {
      const std::uint64_t from = std::max(at, range->offset);
      std::fill_n(out.data() + (at - offset), from - at, 0);
      at = std::clamp(range->offset + range->got, from, end);
      std::copy_n(range->out.data() + (from - range->offset), at - from,
                  out.data() + (from - offset));
      if (range->got < range->out.size() && at < end) return at - offset;
    }
    std::fill_n(out.data() + (at - offset), end - at, 0);
    return out.size();
  }

 private:
  Buffer buffer_;
  std::vector<ShardRange> ranges_;
};

std::vector<Stretch> stretches_for(const HelpRequest& request) {
  std::vector<Stretch> stretches;
  const auto add = [&](std::uint64_t from, std::uint64_t to) {
    if (!stretches.empty() && from < stretches.back().second + kGapWorthARequest) {
      stretches.back().second = std::max(stretches.back().second, to);
    } else {
      stretches.emplace_back(from, to);
    }
  };
  const std::uint64_t unit = request.unchecked ? 1 : kBlockBytes;
  for (const PartShape& shape : request.frames) {
    if (!request.unchecked) add(shape.table_offset(), shape.table_offset() + shape.table_bytes());
    for (const std::uint64_t symbol : request.reads) {
      const std::uint64_t to = std::min<std::uint64_t>(
          shape.body_bytes(), round_up((symbol + 1) * shape.symbol_bytes, unit));
      add(shape.body_offset() + symbol * shape.symbol_bytes / unit * unit,
          shape.body_offset() + to);
    }
  }
  return stretches;
}

}  // namespace

HelpReply help_by_ranges(ShardObjects& shards, const HelpRequest& request, ByteSpan out) {
  IoCounts counts;
  Downloaded downloaded;
  bool fetched = false;
  const auto read = [&](std::uint64_t offset, ByteSpan bytes) {
    // After a failure this tries again, and then finds a gap in place of the object that is lost.
    if (!fetched) downloaded.fetch(shards, request.shard, stretches_for(request), counts);
    fetched = true;
    return downloaded.read(offset, bytes);
  };
  HelpReply reply = help_through(read, request, out);
  reply.counts = counts;
  return reply;
}

ScanReply scan_by_ranges(ShardObjects& shards, const ScanRequest& request) {
  IoCounts counts;
  Downloaded headers;
  std::uint64_t previous = request.from;
  std::uint64_t stride = 0;
  std::size_t guesses = 1;
  const auto read = [&](std::uint64_t offset, ByteSpan out) {
    const std::uint64_t step = offset - std::exchange(previous, offset);
    if (out.size() != PartHeader::kMaxBytes) {
      ShardRange range{offset, out};
      shards.read(request.shard, {&range, 1}, counts);
      return range.got;
    }
    // Only a header says where the next one is, so guessing is what saves round trips.
    if (!headers.starts_at(offset)) {
      guesses = step == stride ? std::min(guesses * 8, kMaxGuesses) : 2;
      stride = step;
      std::vector<Stretch> places{{offset, offset + out.size()}};
      for (std::uint64_t at = offset + stride;
           stride >= kLeastGuessedStride && places.size() < guesses && at < request.to;
           at += stride) {
        places.emplace_back(at, at + out.size());
      }
      headers.fetch(shards, request.shard, places, counts);
    }
    return headers.read(offset, out);
  };
  ScanReply reply = scan_through(read, request);
  reply.counts = counts;
  return reply;
}

}  // namespace regenfs::member::bucket
