// What a member's shards hold, worked out from the keys of its objects. It does no I/O, and is not
// thread-safe.
//
// Applying the objects that are in the bucket in their order gives the same shards, whichever of
// the garbage has been deleted, so long as all `contents` go before any of the `names`.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "fs/member/bucket/object_names.h"

namespace regenfs::member::bucket {

// A range of a shard, and the object that has its bytes.
struct ObjectExtent {
  std::uint64_t from = 0;
  std::uint64_t to = 0;
  ShardObject object;

  bool whole() const { return from == object.offset && to == object.end(); }
};

struct IndexedShard {
  std::vector<ObjectExtent> extents;  // Ascending. A gap between them is an object that is lost.
  std::vector<ShardObject> kept;      // What else must stay for as long as the shard does.

  std::uint64_t end() const { return extents.empty() ? 0 : extents.back().to; }
  std::uint64_t bytes_before_a_gap() const;
  // The parts of the extents that lie in [from, to).
  std::vector<ObjectExtent> within(std::uint64_t from, std::uint64_t to) const;
};

// Objects that no longer have any effect.
struct ObjectGarbage {
  std::vector<ShardObject> contents;
  std::vector<ShardObject> names;  // Removals and renames.

  bool empty() const { return contents.empty() && names.empty(); }
  void add(const ObjectGarbage& more);
};

class ShardIndex {
 public:
  // Objects must come in their order.
  void apply(const ShardObject& object);
  // Adds data to a shard that may have been renamed or written to since the object's stamp.
  void place(ShardId shard, const ShardObject& object);
  // Like apply(), for the newest data, which replaces a shorter self that was never uploaded.
  void grow(const ShardObject& object);
  // Has the object deleted along with the shard.
  void keep_with(ShardId shard, const ShardObject& object);
  // Leaves a gap where the object, which has vanished, held bytes from `from` on.
  void lose(ShardId shard, const ShardObject& object, std::uint64_t from);

  // Null if there is no such shard.
  const IndexedShard* find(ShardId shard) const;
  const std::map<ShardId, IndexedShard>& shards() const { return shards_; }
  std::uint64_t stored_bytes() const { return stored_bytes_; }
  // What has become garbage since the last call.
  ObjectGarbage take_garbage();

 private:
  // Puts `parts` in place of the extents that overlap [from, to).
  void replace(IndexedShard& shard, std::uint64_t from, std::uint64_t to,
               const std::vector<ObjectExtent>& parts);
  void discard(ShardId shard);

  std::map<ShardId, IndexedShard> shards_;
  std::uint64_t stored_bytes_ = 0;
  ObjectGarbage garbage_;
};

}  // namespace regenfs::member::bucket
