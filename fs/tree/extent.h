// A range of a file and where its bytes are in the log, as a value and as the columns of a row.
// docs/format-compression.md describes what the `bytes` column holds.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/inode_table.h"

namespace regenfs::tree {

// The most that one compressed piece unpacks to.
inline constexpr std::uint64_t kMaxPieceBytes = std::uint64_t{128} << 10;

inline constexpr store::Address kHoleMark{0, 1};

struct ByteRange {
  std::uint64_t from = 0;
  std::uint64_t to = 0;
};

enum class ExtentForm : std::uint8_t {
  kPlain,
  kWaiting,     // Plain, because the write was too small to compress. Collection tries again.
  kCompressed,  // Some of what a compressed piece unpacks to.
};

// A piece may grow at its end after an extent has come to refer to it. Each extent has the lengths
// that the piece had at some time when it held the extent's bytes.
struct Packing {
  static constexpr std::uint64_t kUnitBytes = 64;
  // What `piece_bytes` is for a piece that unpacks to `bytes`.
  static std::uint32_t rounded(std::uint64_t bytes) {
    return static_cast<std::uint32_t>((bytes + kUnitBytes - 1) / kUnitBytes * kUnitBytes);
  }

  ExtentForm form = ExtentForm::kPlain;
  // These are 0 unless the extent is compressed.
  std::uint32_t skip_bytes = 0;    // What the piece unpacks to before the extent's first byte.
  std::uint32_t stored_bytes = 0;  // The piece's length in the log.
  std::uint32_t piece_bytes = 0;   // Its unpacked length, rounded up to whole units.

  bool operator==(const Packing&) const = default;
};

struct Extent {
  InodeId inode = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;
  // Of the first byte, or of the compressed piece. Segment 0 and position 0 if the bytes are lost.
  store::Address address;
  Packing packing;

  // Checks nothing: see well_formed().
  static Extent from_columns(InodeId file, std::uint64_t start, std::uint64_t bytes_column,
                             store::SegmentId segment, std::uint64_t position);
  std::uint64_t bytes_column() const;
  bool well_formed() const;

  bool lost() const { return address.segment == 0; }
  // Only in a snapshot's history: the range was a hole. Such a row is stored like a lost extent.
  bool marks_hole() const { return address == kHoleMark; }
  bool compressed() const { return packing.form == ExtentForm::kCompressed; }
  bool is_whole_piece() const {
    return compressed() && Packing::rounded(bytes) == packing.piece_bytes;
  }
  std::uint64_t end() const { return offset + bytes; }
  // The bytes of the log that it keeps alive. A compressed piece is kept whole.
  store::Piece stored() const { return {address, compressed() ? packing.stored_bytes : bytes}; }
  // How much shorter those are than they would be without compression, rounded down.
  std::uint64_t saved_bytes() const;

  // The part within the file range [from, to), which must overlap it.
  Extent clipped(std::uint64_t from, std::uint64_t to) const;
  // Whether both stand for the same bytes of the log, wherever in a file they are.
  bool same_bytes_as(const Extent& other) const;
  // Whether one extent can stand for this one and `next`, and that extent.
  bool continued_by(const Extent& next) const;
  Extent joined_with(const Extent& next) const;
};

// The parts of [from, to) that `extents`, which are in order, leave uncovered.
std::vector<ByteRange> gaps_between(std::span<const Extent> extents, std::uint64_t from,
                                    std::uint64_t to);

}  // namespace regenfs::tree
