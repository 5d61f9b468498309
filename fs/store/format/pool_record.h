// What an epoch of a pool says beyond what every epoch says. docs/format.md describes the bytes.
//
// In a pool each segment lies on n members of its own. A closed segment is found by listing the
// members. But a listing cannot prove that nothing was written to members that are away, and
// recovery needs that proof at the end of the log. So each epoch announces where the end of the log
// may be.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "fs/store/format/basics.h"

namespace regenfs::store {

// The readers' feature of a volume that is a pool.
inline constexpr std::string_view kPoolFeature = "pool";

struct PoolMember {
  int number = 0;
  bool votes = true;   // False once it is away and its share has been rebuilt on the others.
  std::string domain;  // Empty if it fails on its own.
};

// A segment that may get frames after the epoch's base. No frame goes to any other segment.
struct OpenSegment {
  SegmentId id = 0;
  std::uint32_t layout = 0;
  bool plain_names = false;  // It was begun before the volume became a pool.
  std::vector<int> members;  // By slot. 0 where a slot is not written.

  // How many slots are written.
  int width() const;
};

struct PoolRecord {
  std::vector<PoolMember> members;  // Ascending by number.
  std::vector<OpenSegment> open;    // Ascending by id.

  const PoolMember* find(int number) const;
  const OpenSegment* find_open(SegmentId id) const;
  std::vector<int> numbers() const;
  std::vector<int> voters() const;

  void encode(ByteWriter& out) const;
  // Throws FormatError.
  static PoolRecord parse(ByteReader& in);
};

}  // namespace regenfs::store
