// Names a shard file on a member. docs/format.md has the file names.
//
// Outside a pool a member always stores the same slot, so a shard's id is just its segment's id. In
// a pool the id also says which slot the file holds, and whether the file is still being written.
#pragma once

#include <cstdint>
#include <optional>

namespace regenfs::member {

using ShardId = std::uint64_t;

// A segment's id never has the top bit set. An id with a slot sets it, and takes seven bits from
// the segment's count within its session, which in a pool stays below this limit.
inline constexpr std::uint64_t kPoolSegmentsPerSession = std::uint64_t{1} << 25;

namespace shard_bits {
inline constexpr ShardId kSlotted = ShardId{1} << 63;
inline constexpr ShardId kTemporary = kPoolSegmentsPerSession;
inline constexpr int kSlotShift = 26;
inline constexpr ShardId kSlotMask = ShardId{63} << kSlotShift;
}  // namespace shard_bits

// Whether shards of this segment can be named with a slot.
constexpr bool can_name_slots(std::uint64_t segment) {
  using namespace shard_bits;
  return (segment & (kSlotted | kTemporary | kSlotMask)) == 0;
}

constexpr ShardId slotted_shard(std::uint64_t segment, int slot) {
  return shard_bits::kSlotted | segment | static_cast<ShardId>(slot) << shard_bits::kSlotShift;
}

// The name under which a slotted shard is written until it is whole.
constexpr ShardId temporary_shard(std::uint64_t segment, int slot) {
  return slotted_shard(segment, slot) | shard_bits::kTemporary;
}

constexpr bool is_slotted(ShardId shard) { return (shard & shard_bits::kSlotted) != 0; }

constexpr bool is_temporary(ShardId shard) {
  return is_slotted(shard) && (shard & shard_bits::kTemporary) != 0;
}

constexpr std::uint64_t segment_of(ShardId shard) {
  using namespace shard_bits;
  return is_slotted(shard) ? shard & ~(kSlotted | kTemporary | kSlotMask) : shard;
}

// Empty for a shard that is named by its segment alone.
constexpr std::optional<int> slot_in_name(ShardId shard) {
  if (!is_slotted(shard)) return std::nullopt;
  return static_cast<int>((shard & shard_bits::kSlotMask) >> shard_bits::kSlotShift);
}

}  // namespace regenfs::member
