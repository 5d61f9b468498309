#include "fs/member/bucket/shard_index.h"

#include <algorithm>
#include <span>
#include <utility>

namespace regenfs::member::bucket {
namespace {

using ObjectKind = ShardObject::Kind;

std::span<const ObjectExtent> overlapping(const IndexedShard& shard, std::uint64_t from,
                                          std::uint64_t to) {
  const auto first = std::ranges::upper_bound(shard.extents, from, {}, &ObjectExtent::to);
  return {first, std::ranges::lower_bound(first, shard.extents.end(), to, {}, &ObjectExtent::from)};
}

std::uint64_t data_bytes_in(std::span<const ObjectExtent> extents) {
  std::uint64_t bytes = 0;
  for (const ObjectExtent& extent : extents) {
    if (extent.object.kind == ObjectKind::kData) bytes += extent.to - extent.from;
  }
  return bytes;
}

bool shows(const IndexedShard& shard, const ShardObject& object) {
  return std::ranges::count(overlapping(shard, object.offset, object.end()), object,
                            &ObjectExtent::object) > 0;
}

// Adds a range unless it is empty, as part of the last one if it continues that.
void append(std::vector<ObjectExtent>& extents, const ObjectExtent& next) {
  if (next.from >= next.to) return;
  if (!extents.empty() && extents.back().object == next.object && extents.back().to == next.from) {
    extents.back().to = next.to;
  } else {
    extents.push_back(next);
  }
}

}  // namespace

std::uint64_t IndexedShard::bytes_before_a_gap() const {
  std::uint64_t bytes = 0;
  for (const ObjectExtent& extent : extents) {
    if (extent.from != bytes) break;
    bytes = extent.to;
  }
  return bytes;
}

std::vector<ObjectExtent> IndexedShard::within(std::uint64_t from, std::uint64_t to) const {
  std::vector<ObjectExtent> parts;
  for (const ObjectExtent& extent : overlapping(*this, from, to)) {
    append(parts, {std::max(from, extent.from), std::min(to, extent.to), extent.object});
  }
  return parts;
}

void ObjectGarbage::add(const ObjectGarbage& more) {
  contents.insert(contents.end(), more.contents.begin(), more.contents.end());
  names.insert(names.end(), more.names.begin(), more.names.end());
}

void ShardIndex::apply(const ShardObject& object) {
  switch (object.kind) {
    case ObjectKind::kData:
    case ObjectKind::kZeros:
      return place(object.shard, object);
    case ObjectKind::kCut: {
      IndexedShard& shard = shards_[object.shard];
      replace(shard, object.offset, UINT64_MAX, {});
      return shard.kept.push_back(object);
    }
    case ObjectKind::kRemove:
      discard(object.shard);
      return garbage_.names.push_back(object);
    case ObjectKind::kRename: {
      auto moved = shards_.extract(object.offset);
      discard(object.shard);
      if (!moved) return garbage_.names.push_back(object);
      moved.key() = object.shard;
      moved.mapped().kept.push_back(object);
      shards_.insert(std::move(moved));
    }
  }
}

void ShardIndex::place(ShardId shard, const ShardObject& object) {
  IndexedShard& target = shards_[shard];
  std::vector<ObjectExtent> parts;
  std::uint64_t at = object.offset;
  for (const ObjectExtent& old : target.within(object.offset, object.end())) {
    if (!object.precedes(old.object)) continue;
    append(parts, {at, old.from, object});
    append(parts, old);
    at = old.to;
  }
  append(parts, {at, object.end(), object});
  if (object.bytes > 0) replace(target, object.offset, object.end(), parts);
  if (!shows(target, object)) garbage_.contents.push_back(object);
}

void ShardIndex::grow(const ShardObject& object) {
  const auto before = std::ssize(garbage_.contents);
  place(object.shard, object);
  std::vector<ShardObject>& contents = garbage_.contents;
  const auto is_own = [&](const ShardObject& other) { return other.stamp == object.stamp; };
  contents.erase(std::remove_if(contents.begin() + before, contents.end(), is_own), contents.end());
}

void ShardIndex::replace(IndexedShard& shard, std::uint64_t from, std::uint64_t to,
                         const std::vector<ObjectExtent>& parts) {
  const std::span<const ObjectExtent> overlap = overlapping(shard, from, to);
  const std::vector<ObjectExtent> old(overlap.begin(), overlap.end());
  std::vector<ObjectExtent> fresh;
  if (!old.empty()) append(fresh, {old.front().from, from, old.front().object});
  for (const ObjectExtent& part : parts) append(fresh, part);
  if (!old.empty()) append(fresh, {to, old.back().to, old.back().object});

  const auto first = std::ranges::upper_bound(shard.extents, from, {}, &ObjectExtent::to);
  shard.extents.insert(shard.extents.erase(first, first + std::ssize(old)), fresh.begin(),
                       fresh.end());
  stored_bytes_ = stored_bytes_ + data_bytes_in(fresh) - data_bytes_in(old);
  for (const ObjectExtent& extent : old) {
    if (!shows(shard, extent.object)) garbage_.contents.push_back(extent.object);
  }
}

void ShardIndex::discard(ShardId shard) {
  const auto gone = shards_.extract(shard);
  if (!gone) return;
  stored_bytes_ -= data_bytes_in(gone.mapped().extents);
  for (const ObjectExtent& extent : gone.mapped().extents)
    garbage_.contents.push_back(extent.object);
  for (const ShardObject& object : gone.mapped().kept) {
    (object.kind == ObjectKind::kRename ? garbage_.names : garbage_.contents).push_back(object);
  }
}

void ShardIndex::keep_with(ShardId shard, const ShardObject& object) {
  shards_.at(shard).kept.push_back(object);
}

void ShardIndex::lose(ShardId shard, const ShardObject& object, std::uint64_t from) {
  const auto found = shards_.find(shard);
  if (found == shards_.end()) return;
  IndexedShard& target = found->second;
  // It is not garbage, for nothing has taken its place, and the server may yet find it.
  ObjectGarbage before = take_garbage();
  for (const ObjectExtent& extent : target.within(from, object.end())) {
    if (extent.object == object) replace(target, extent.from, extent.to, {});
  }
  if (!garbage_.empty()) target.kept.push_back(object);
  garbage_ = std::move(before);
}

const IndexedShard* ShardIndex::find(ShardId shard) const {
  const auto found = shards_.find(shard);
  return found == shards_.end() ? nullptr : &found->second;
}

ObjectGarbage ShardIndex::take_garbage() { return std::exchange(garbage_, {}); }

}  // namespace regenfs::member::bucket
