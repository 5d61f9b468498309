// A part: what one member stores of one frame. docs/format.md describes the bytes.
//
//   header | a checksum for each block of the body | body of alpha symbols | zeros to a page's end
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <vector>

#include "fs/member/shard_id.h"
#include "fs/util/bytes.h"

namespace regenfs::member {

inline constexpr std::size_t kPageBytes = 4096;   // Parts start and end on multiples of this.
inline constexpr std::size_t kBlockBytes = 4096;  // Each checksum covers this much of a body.
inline constexpr std::size_t kChecksumBytes = 4;
inline constexpr int kMaxSlots = 64;
inline constexpr std::uint64_t kMaxFrameBytes = std::uint64_t{256} << 20;  // All bodies together.
inline constexpr std::uint64_t kMaxShardBytes = std::uint64_t{1} << 42;

// Where a frame starts. Later frames compare greater; {0, 0} comes before every frame.
struct Position {
  ShardId segment = 0;
  std::uint64_t offset = 0;

  auto operator<=>(const Position&) const = default;
};

// All that is needed to find and check the blocks of a frame's parts. Offsets are in the shard.
struct PartShape {
  std::uint64_t offset = 0;
  std::uint32_t n = 0;
  std::uint32_t alpha = 0;
  std::uint32_t symbol_bytes = 0;
  std::uint64_t salt = 0;

  // Whether it is within the format's limits. The other methods may be used only if so.
  bool valid() const;

  std::size_t header_bytes() const { return 88 + std::size_t{8} * n; }
  std::size_t body_bytes() const { return std::size_t{alpha} * symbol_bytes; }
  std::size_t blocks() const { return (body_bytes() + kBlockBytes - 1) / kBlockBytes; }
  std::size_t table_bytes() const { return blocks() * kChecksumBytes; }
  std::uint64_t table_offset() const { return offset + header_bytes(); }
  std::uint64_t body_offset() const {
    const std::uint64_t table_end = table_offset() + table_bytes();
    return symbol_bytes % kBlockBytes == 0 ? round_up(table_end, kPageBytes) : table_end;
  }
  std::uint64_t end_offset() const { return round_up(body_offset() + body_bytes(), kPageBytes); }
  std::size_t part_bytes() const { return end_offset() - offset; }

  // Writes the checksums of `bytes`, which are whole blocks from `first_block` on, to `entries`.
  void sum_blocks(int slot, std::size_t first_block, ByteView bytes, std::uint8_t* entries) const;
  // Whether such blocks match their checksums, which start at `entries`.
  bool check_blocks(int slot, std::size_t first_block, ByteView bytes,
                    const std::uint8_t* entries) const;

  bool operator==(const PartShape&) const = default;
};

// The same in every part of a frame.
struct PartHeader {
  static constexpr std::size_t kMaxBytes = 88 + 8 * kMaxSlots;

  Position position;
  std::uint64_t token = 0;  // Drawn by the session that wrote the segment.
  std::uint32_t layout = 0;
  std::uint32_t alpha = 0;
  std::uint32_t symbol_bytes = 0;
  std::uint32_t user_bytes = 0;    // The frame's data starts with what was appended...
  std::uint32_t record_bytes = 0;  // ...and goes on with the commit record, if any.
  bool commit = false;
  Position acknowledged;  // The last commit known to be acknowledged when this was written.
  std::array<std::uint8_t, 16> nonce{};
  std::vector<std::uint64_t> digests;  // Of each slot's checksum table.

  PartShape shape() const;
  Bytes encode() const;
  // Reads the header at the start of `bytes`. Empty unless it is intact and its shape is valid.
  static std::optional<PartHeader> parse(ByteView bytes);

  bool operator==(const PartHeader&) const = default;
};

std::uint64_t table_digest(ByteView table);

}  // namespace regenfs::member
