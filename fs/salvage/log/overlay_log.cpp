#include "fs/salvage/log/overlay_log.h"

#include <algorithm>

namespace regenfs::salvage {
namespace {

// The one segment that holds what is in memory. No real log gets this far.
constexpr store::SegmentId kOverlaySegment = std::uint64_t{1} << 62;
constexpr int kFrameShift = 32;
constexpr std::uint64_t kAmpleBytes = std::uint64_t{1} << 50;

}  // namespace

store::Address OverlayLog::append_whole(ByteView bytes) {
  appended_.emplace_back(bytes.begin(), bytes.end());
  return {kOverlaySegment, (appended_.size() - 1) << kFrameShift};
}

void OverlayLog::read(store::Address address, ByteSpan out) {
  if (address.segment != kOverlaySegment) return below_.read(address, out);
  const ByteView frame = appended_.at(address.position >> kFrameShift);
  std::ranges::copy(frame.subspan(static_cast<std::uint32_t>(address.position), out.size()),
                    out.begin());
}

void OverlayLog::prefetch(store::Address address, std::size_t bytes) {
  if (address.segment != kOverlaySegment) below_.prefetch(address, bytes);
}

std::vector<store::SegmentInfo> OverlayLog::segments() {
  std::vector<store::SegmentInfo> list = below_.segments();
  if (!appended_.empty()) list.push_back({.id = kOverlaySegment, .open = true});
  return list;
}

store::Space OverlayLog::space() {
  store::Space space = below_.space();
  space.free_bytes = kAmpleBytes;
  return space;
}

}  // namespace regenfs::salvage
