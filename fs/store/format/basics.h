// Names that the whole store uses.
#pragma once

#include <regenfs/codec.h>

#include <array>
#include <bit>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "fs/member/part.h"
#include "fs/store/interface/log.h"
#include "fs/util/bytes.h"

namespace regenfs::store {

using codec::NodeSet;  // Here a set of a layout's slots.
using member::Position;

using Digest = std::array<std::uint8_t, 32>;

inline constexpr Position kEndOfLog{UINT64_MAX, 0};  // After every frame.

constexpr NodeSet only(int slot) { return NodeSet{1} << slot; }
constexpr bool has(NodeSet slots, int slot) { return (slots & only(slot)) != 0; }
constexpr int size_of(NodeSet slots) { return std::popcount(slots); }

inline std::vector<int> each(NodeSet slots) {
  std::vector<int> list;
  list.reserve(size_of(slots));
  for (; slots != 0; slots &= slots - 1) list.push_back(std::countr_zero(slots));
  return list;
}

// An address's position is its frame's page in the shard, and below that its place in the frame.
constexpr Address address_of(Position frame, std::uint64_t byte) {
  return {frame.segment, (frame.offset / member::kPageBytes << 32) + byte};
}
constexpr Position frame_of(Address address) {
  return {address.segment, (address.position >> 32) * member::kPageBytes};
}
constexpr std::size_t byte_of(Address address) { return address.position & 0xffffffff; }

Digest sha256(ByteView bytes);
// Appends the SHA-256 of the bytes so far.
void seal(Bytes& bytes);
// What was sealed. Throws FormatError.
ByteView unseal(ByteView sealed);

// Seconds since 1970 in RFC 3339, in UTC.
std::string format_time(std::int64_t seconds);

// "member 3", "members 3 and 5", "members 1, 3 and 5".
std::string name_members(const std::vector<int>& numbers);

}  // namespace regenfs::store
