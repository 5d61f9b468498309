#include "fs/member/bucket/part_heads.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace regenfs::member::bucket {
namespace {

// A read of this size is taken for part of a stream.
constexpr std::size_t kLeastStreamingBytes = std::size_t{256} << 10;
constexpr std::uint64_t kHeadsAhead = 3;
constexpr std::size_t kMaxEarlyHeads = 32;

}  // namespace

std::size_t PartHeads::read(ShardId shard, std::uint64_t offset, ByteSpan out, IoCounts& counts) {
  const bool streams = out.size() >= kLeastStreamingBytes;
  if (streams) fetch_heads_after(shard, offset);
  ShardRange range{offset, out, out.size()};
  if (streams || !copy_early(shard, offset, out, counts)) shards_.read(shard, {&range, 1}, counts);
  if (const std::optional<PartHeader> header = PartHeader::parse(out.first(range.got));
      header && header->position.offset == offset) {
    const std::lock_guard lock(mutex_);
    if (shapes_.size() >= kMaxEarlyHeads) shapes_.clear();
    shapes_[shard] = header->shape();
  }
  return range.got;
}

void PartHeads::forget() {
  const std::lock_guard lock(mutex_);
  heads_.clear();
}

std::optional<ObjectExtent> PartHeads::stored_extent(ShardId shard, std::uint64_t from,
                                                     std::size_t bytes) {
  return shards_.with_state([&](const ShardObjects::State& state) -> std::optional<ObjectExtent> {
    const IndexedShard* const found = state.index.find(shard);
    if (found == nullptr) return std::nullopt;
    const std::vector<ObjectExtent> parts = found->within(from, from + bytes);
    if (parts.size() != 1 || parts[0].to - parts[0].from != bytes ||
        parts[0].object.kind != ShardObject::Kind::kData || parts[0].object.stamp > state.durable) {
      return std::nullopt;
    }
    return parts[0];
  });
}

PartHeads::EarlyHead* PartHeads::covering(const ObjectExtent& extent) {
  const auto found = std::ranges::find_if(heads_, [&](const EarlyHead& head) {
    return head.extent.object == extent.object && head.extent.from <= extent.from &&
           extent.to <= head.extent.to;
  });
  return found == heads_.end() ? nullptr : &*found;
}

// Full frames all have one size, so the last header tells where the next ones are likely to be.
void PartHeads::fetch_heads_after(ShardId shard, std::uint64_t offset) {
  const std::lock_guard lock(mutex_);
  const auto known = shapes_.find(shard);
  if (known == shapes_.end() || known->second.part_bytes() < kLeastStreamingBytes) return;
  const PartShape& shape = known->second;
  const std::uint64_t stride = shape.part_bytes();
  const std::uint64_t next = offset + stride - (offset + stride - shape.offset % stride) % stride;
  for (std::uint64_t step = 0; step < kHeadsAhead; ++step) {
    const std::size_t bytes = shape.body_offset() - shape.offset;
    const std::optional<ObjectExtent> extent = stored_extent(shard, next + step * stride, bytes);
    if (!extent || covering(*extent) != nullptr) continue;
    const auto buffer = std::make_shared<const Buffer>(bytes);
    heads_.push_back({*extent, buffer,
                      client_.start({.key = extent->object.key(),
                                     .body_owner = buffer,
                                     .into = buffer->span(0, bytes),
                                     .offset = extent->from - extent->object.offset})});
    if (heads_.size() > kMaxEarlyHeads) heads_.pop_front();
  }
}

bool PartHeads::copy_early(ShardId shard, std::uint64_t offset, ByteSpan out, IoCounts& counts) {
  const std::optional<ObjectExtent> extent = stored_extent(shard, offset, out.size());
  std::unique_lock lock(mutex_);
  EarlyHead* const found = extent ? covering(*extent) : nullptr;
  if (found == nullptr) return false;
  const EarlyHead head = *found;
  found->counted = true;
  lock.unlock();
  try {
    const S3Reply& reply = head.reply.get();
    if (!head.counted) counts += {reply.downloaded_bytes, reply.downloaded_bytes, reply.requests};
    if (!reply.ok() || reply.filled_bytes != head.extent.to - head.extent.from) return false;
  } catch (const MemberError&) {
    return false;  // It may have failed long ago.
  }
  std::copy_n(head.bytes->data() + (offset - head.extent.from), out.size(), out.data());
  return true;
}

}  // namespace regenfs::member::bucket
