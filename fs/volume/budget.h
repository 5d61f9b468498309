// How a volume's space is shared out, as of one moment.
//
// Two limits bound a write. The live bytes stay under total_bytes(), which leaves slack so that
// collection always finds garbage. And the log's free bytes stay above reserve_bytes(), which only
// commits, deletions and collection may use.
//
// Metadata counts twice among the live bytes, whether or not its second copies have been made yet.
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
  std::uint64_t owed_copy_bytes = 0;      // The copies that stored and staged pages still need.
  std::uint64_t unsaved_index_bytes = 0;  // Of the index of copies.
  std::uint64_t promised_bytes = 0;       // What files have reserved, and are yet to write.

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
  std::uint64_t slack_bytes() const { return capacity_bytes() / kSlackDivisor; }
  std::uint64_t total_bytes() const {
    return excess(capacity_bytes(), reserve_bytes() + slack_bytes());
  }
  std::uint64_t live_bytes() const { return data_bytes + 2 * metadata_bytes; }
  std::uint64_t available_bytes() const {
    return excess(total_bytes(), live_bytes() + promised_bytes);
  }
  // What will be free once all that is in memory has been appended.
  std::uint64_t free_bytes() const {
    return excess(space.free_bytes, staged_bytes + admitted_bytes + unsaved_index_bytes);
  }

  bool within_total() const { return live_bytes() + promised_bytes <= total_bytes(); }
  bool above_reserve() const { return free_bytes() >= reserve_bytes(); }
  bool covers_copies() const { return free_bytes() >= reserve_bytes() + owed_copy_bytes; }
  // Deletions may take one segment of the reserve before they wait for collection.
  bool has_room_to_delete() const { return free_bytes() + space.segment_bytes >= reserve_bytes(); }
  // Whether changes that a full volume lets through have taken as much as they may.
  bool overdrawn() const {
    return live_bytes() + promised_bytes > total_bytes() + slack_bytes() / 4 ||
           !has_room_to_delete();
  }
  // The same for a write into reserved room, which the others must not have used up.
  bool overdrawn_for_promises() const {
    return live_bytes() > total_bytes() + slack_bytes() / 2 || !has_room_to_delete();
  }
  // Whether upkeep may append this much, and leave collection the room to move a whole segment.
  bool can_spare(std::uint64_t bytes) const {
    return free_bytes() + 3 * space.segment_bytes / 2 >= reserve_bytes() + bytes;
  }
  // A volume that was filled by a release without copies may have no room for all of them.
  bool has_room_for_copies(std::uint64_t bytes) const {
    return can_spare(bytes) &&
           excess(live_bytes(), owed_copy_bytes) + bytes <= total_bytes() + slack_bytes() / 2;
  }
};

}  // namespace regenfs::volume
