// The places in a log whose bytes are lost: what a scrub found, and every segment that the log
// does not have.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"

namespace regenfs::salvage {

class LostPlaces {
 public:
  // A lost piece may reach past its frame or segment.
  LostPlaces(store::Log& log, std::span<const store::Piece> lost);
  void add(std::span<const store::Piece> lost);

  bool has_segment(store::SegmentId segment) const { return segments_.contains(segment); }
  // The lost parts of `piece`, in order.
  std::vector<store::Piece> within(store::Piece piece) const;

 private:
  std::set<store::SegmentId> segments_;
  std::map<store::Address, std::uint64_t> ends_;  // By first position. No two ranges touch.
};

}  // namespace regenfs::salvage
