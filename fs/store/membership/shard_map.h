// Which members of a pool hold which shards. It is filled by listing the members, and follows every
// shard that is made, moved or deleted afterwards. Safe to share between threads.
//
// A slot may have several copies, as after a move that was cut short, or none. A member has at most
// one shard of a segment in here. Files with a temporary name are not in here.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/store/format/basics.h"
#include "fs/util/dense_id_map.h"

namespace regenfs::store {

// Four bytes, since a large pool has millions.
struct ShardCopy {
  int member : 24 = 0;
  unsigned slot : 7 = 0;
  unsigned plain_name : 1 = 0;  // The file's name has no slot: it dates from before the pool.

  static ShardCopy of(int number, int its_slot, bool is_plain = false) {
    return {number, static_cast<unsigned>(its_slot), is_plain ? 1U : 0U};
  }
  // As in MemberHandle.
  member::ShardId name_bits() const { return plain_name != 0 ? 0 : member::slotted_shard(0, slot); }
};

class ShardMap {
 public:
  // Adds the segment if need be, and sets the length of its shards.
  void put_segment(SegmentId segment, std::uint64_t shard_bytes);
  // Forgets the segment, and returns the copies that it had.
  std::vector<ShardCopy> take_segment(SegmentId segment);
  // Forgets the segments for which `length` gives nothing, and sets the lengths of the others.
  void retain(const std::function<std::optional<std::uint64_t>(SegmentId)>& length);

  // Replaces any copy that the member has of the segment. False if there is no such segment.
  bool add(SegmentId segment, ShardCopy copy);
  // The same, but adds the segment if need be, with shards of no length.
  void add_found(SegmentId segment, ShardCopy copy);
  void remove(SegmentId segment, int number);
  void remove_member(int number);

  // Of two copies of a slot, the one that was added first comes first.
  std::vector<ShardCopy> copies(SegmentId segment) const;
  bool holds(SegmentId segment, int number) const;
  // By member number.
  std::map<int, std::uint64_t> stored_bytes() const;

 private:
  struct Entry {
    std::uint64_t shard_bytes = 0;
    std::vector<ShardCopy> copies;
  };

  // These need the lock.
  void resize(Entry& entry, std::uint64_t shard_bytes);
  void add_to(Entry& entry, ShardCopy copy);
  void remove_from(Entry& entry, int number);

  mutable std::mutex mutex_;
  DenseIdMap<Entry> entries_;
  std::map<int, std::uint64_t> stored_bytes_;
};

}  // namespace regenfs::store
