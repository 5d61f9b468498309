// Makes extents refer to a copy of their bytes that was just appended, and counts the parts of the
// copy that come into use. It lasts for one attempt at a Change.
#pragma once

#include <cstdint>
#include <span>

#include "fs/tree/tree.h"

namespace regenfs::volume {

class Relocation {
 public:
  // In a verbatim copy, bytes that wait to be compressed go on waiting.
  enum class Kind { kVerbatim, kRepacked };

  // The offsets in `copy` are the caller's own names for the bytes. They ascend, and may have gaps.
  Relocation(tree::Tree& tree, std::span<const tree::Extent> copy, Kind kind)
      : tree_(tree), copy_(copy), kind_(kind) {}

  // Moves the file range [from, to) of `row` to the bytes from `copy_offset` on, as far as the copy
  // has them without a gap. Calls come in the order of `copy_offset`.
  void move_bytes(const tree::Extent& row, std::uint64_t from, std::uint64_t to,
                  std::uint64_t copy_offset);
  // Moves a compressed row to a copy of its stored piece, if that lies at `copy_offset` in one
  // extent. Of the rows of one piece, that with the most stored bytes comes first.
  void move_piece(const tree::Extent& row, std::uint64_t copy_offset);

  std::uint64_t used_bytes() const { return used_bytes_; }

 private:
  // The extents of the copy that end after `copy_offset`.
  std::span<const tree::Extent> copy_from(std::uint64_t copy_offset) const;
  void count(const tree::Extent& used, std::uint64_t saved_bytes);

  tree::Tree& tree_;
  std::span<const tree::Extent> copy_;
  Kind kind_;
  std::uint64_t counted_to_ = 0;
  std::uint64_t used_bytes_ = 0;
};

}  // namespace regenfs::volume
