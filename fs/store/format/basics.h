// Names that the whole store uses.
#pragma once

#include <regenfs/codec.h>
#include <regenfs/node_set.h>

#include <array>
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

using codec::each;
using codec::has;
using codec::only;
using codec::size_of;

// In an address's position, the upper 32 bits are the frame's offset in the shard, in pages. The
// lower 32 bits count the bytes that were appended to the frame before it.
constexpr Address address_of(Position frame, std::uint64_t byte) {
  return {frame.segment, (frame.offset / member::kPageBytes << 32) + byte};
}
constexpr Position frame_of(Address address) {
  return {address.segment, (address.position >> 32) * member::kPageBytes};
}
constexpr std::size_t byte_of(Address address) { return address.position & 0xffffffff; }

// Where a commit's frame is, and the token of the session that wrote it.
struct CommitRef {
  Position position;  // {0, 0} before the first commit.
  std::uint64_t token = 0;
};

Digest sha256(ByteView bytes);
// Appends the SHA-256 of the bytes so far.
void seal(Bytes& bytes);
// Checks the SHA-256 at the end, and returns the bytes before it. Throws FormatError.
ByteView unseal(ByteView sealed);

// Seconds since 1970 in RFC 3339, in UTC.
std::string format_time(std::int64_t seconds);

// "member 3", "members 3 and 5", "members 1, 3 and 5".
std::string name_members(const std::vector<int>& numbers);

}  // namespace regenfs::store
