// How a volume's space is shared out, as of one moment.
//
// Two limits bound a write. The live bytes stay under total_bytes(), which leaves slack so that
// collection always finds garbage. And the log's free bytes stay above reserve_bytes(), which only
// commits, deletions and collection may use.
#pragma once

#include <algorithm>
#include <cstdint>

#include "fs/store/interface/log.h"

namespace regenfs::volume {

struct Budget {
  // Left for the commit that ends a round of collection.
  static constexpr std::uint64_t kCommitBytes = std::uint64_t{256} << 10;
  static constexpr std::uint64_t kMaxMetadataReserveBytes = std::uint64_t{64} << 20;
  static constexpr std::uint64_t kReserveSegments = 3;
  static constexpr std::uint64_t kSlackDivisor = 32;

  store::Space space;
  std::uint64_t data_bytes = 0;  // Live, with the admitted writes.
  std::uint64_t metadata_bytes = 0;
  std::uint64_t staged_bytes = 0;
  std::uint64_t admitted_bytes = 0;

  static std::uint64_t excess(std::uint64_t value, std::uint64_t limit) {
    return value > limit ? value - limit : 0;
  }

  std::uint64_t capacity_bytes() const { return space.used_bytes + space.free_bytes; }
  // Moving one segment's extents can dirty any page, so the reserve has room to rewrite them.
  std::uint64_t metadata_reserve_bytes() const {
    return std::min(metadata_bytes, kMaxMetadataReserveBytes);
  }
  std::uint64_t reserve_bytes() const {
    return kReserveSegments * space.segment_bytes + metadata_reserve_bytes() + kCommitBytes;
  }
  std::uint64_t total_bytes() const {
    return excess(capacity_bytes(), reserve_bytes() + capacity_bytes() / kSlackDivisor);
  }
  std::uint64_t live_bytes() const { return data_bytes + metadata_bytes; }
  std::uint64_t available_bytes() const { return excess(total_bytes(), live_bytes()); }
  // What will be free once all that is in memory has been appended.
  std::uint64_t free_bytes() const {
    return excess(space.free_bytes, staged_bytes + admitted_bytes);
  }
};

}  // namespace regenfs::volume
