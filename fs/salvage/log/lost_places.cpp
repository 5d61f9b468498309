#include "fs/salvage/log/lost_places.h"

#include <algorithm>
#include <utility>

namespace regenfs::salvage {

LostPlaces::LostPlaces(store::Log& log, std::span<const store::Piece> lost) {
  for (const store::SegmentInfo& segment : log.segments()) segments_.insert(segment.id);
  add(lost);
}

void LostPlaces::add(std::span<const store::Piece> lost) {
  std::vector<store::Piece> sorted(lost.begin(), lost.end());
  for (const auto& [start, end] : std::exchange(ends_, {})) {
    sorted.push_back({start, end - start.position});
  }
  std::ranges::sort(sorted, {}, &store::Piece::address);
  for (const auto& [address, bytes] : sorted) {
    if (bytes == 0) continue;
    const std::uint64_t end =
        address.position + std::min<std::uint64_t>(bytes, UINT64_MAX - address.position);
    const auto last = ends_.rbegin();
    if (last != ends_.rend() && last->first.segment == address.segment &&
        last->second >= address.position) {
      last->second = std::max(last->second, end);
    } else {
      ends_.emplace(address, end);
    }
  }
}

std::vector<store::Piece> LostPlaces::within(store::Piece piece) const {
  const auto [segment, start] = piece.address;
  if (!has_segment(segment)) return {piece};
  const std::uint64_t end = start + piece.bytes;
  std::vector<store::Piece> parts;
  auto range = ends_.upper_bound(piece.address);
  if (range != ends_.begin()) --range;
  for (; range != ends_.end() && range->first < store::Address{segment, end}; ++range) {
    if (range->first.segment != segment || range->second <= start) continue;
    const std::uint64_t from = std::max(start, range->first.position);
    parts.push_back({{segment, from}, std::min(end, range->second) - from});
  }
  return parts;
}

}  // namespace regenfs::salvage
