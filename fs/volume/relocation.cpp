#include "fs/volume/relocation.h"

#include <algorithm>
#include <vector>

namespace regenfs::volume {

using tree::Extent;

void Relocation::move_bytes(const Extent& row, std::uint64_t from, std::uint64_t to,
                            std::uint64_t copy_offset) {
  std::vector<Extent> parts;
  std::vector<Extent> used;
  for (const Extent& place : copy_from(copy_offset)) {
    if (from == to || place.offset > copy_offset) break;
    Extent part = place.clipped(copy_offset, copy_offset + (to - from));
    used.push_back(place.compressed() ? place : part);
    part.inode = row.inode;
    part.offset = from;
    if (kind_ == Kind::kVerbatim) part.packing = row.packing;
    parts.push_back(part);
    from += part.bytes;
    copy_offset += part.bytes;
  }
  if (parts.empty()) return;
  tree_.extents().repoint(row, parts);
  for (const Extent& extent : used) count(extent, extent.saved_bytes());
}

void Relocation::move_piece(const Extent& row, std::uint64_t copy_offset) {
  const std::uint64_t end = copy_offset + row.stored().bytes;
  const std::span<const Extent> places = copy_from(copy_offset);
  if (places.empty() || places.front().offset > copy_offset || places.front().end() < end) return;
  const Extent used = places.front().clipped(copy_offset, end);
  Extent moved = row;
  moved.address = used.address;
  tree_.extents().repoint(row, {&moved, 1});
  count(used, row.saved_bytes());
}

std::span<const Extent> Relocation::copy_from(std::uint64_t copy_offset) const {
  return {std::ranges::upper_bound(copy_, copy_offset, {}, &Extent::end), copy_.end()};
}

void Relocation::count(const Extent& used, std::uint64_t saved_bytes) {
  if (used.end() <= counted_to_) return;
  const store::Piece fresh = used.clipped(counted_to_, used.end()).stored();
  tree_.usage().add_live(fresh, saved_bytes);
  used_bytes_ += fresh.bytes;
  counted_to_ = used.end();
}

}  // namespace regenfs::volume
