#include "fs/tree/extent.h"

#include <algorithm>

#include "fs/tree/format.h"

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kCompressedFlag = std::uint64_t{1} << 62;
constexpr std::uint64_t kWaitingFlag = std::uint64_t{1} << 61;
constexpr int kFieldBits = 17;
constexpr int kSkipShift = kFieldBits;
constexpr int kStoredShift = 2 * kFieldBits;
constexpr int kUnitsShift = 3 * kFieldBits;
static_assert(kMaxPieceBytes == 1 << kFieldBits);

}  // namespace

Extent Extent::from_columns(InodeId file, std::uint64_t start, std::uint64_t bytes_column,
                            store::SegmentId segment, std::uint64_t position) {
  Extent extent{file, start, bytes_column, {segment, position}};
  if (bytes_column > INT64_MAX) return extent;
  if ((bytes_column & kCompressedFlag) != 0) {
    const auto field = [&](int shift) {
      return static_cast<std::uint32_t>((bytes_column - kCompressedFlag) >> shift) %
             std::uint32_t{kMaxPieceBytes};
    };
    extent.bytes = field(0) + 1;
    extent.packing = {ExtentForm::kCompressed, field(kSkipShift), field(kStoredShift) + 1,
                      (field(kUnitsShift) + 1) * std::uint32_t{Packing::kUnitBytes}};
  } else if ((bytes_column & kWaitingFlag) != 0) {
    extent.bytes -= kWaitingFlag;
    extent.packing.form = ExtentForm::kWaiting;
  }
  return extent;
}

std::uint64_t Extent::bytes_column() const {
  if (!compressed()) return packing.form == ExtentForm::kWaiting ? bytes | kWaitingFlag : bytes;
  return kCompressedFlag | (bytes - 1) | std::uint64_t{packing.skip_bytes} << kSkipShift |
         std::uint64_t{packing.stored_bytes - 1} << kStoredShift |
         (packing.piece_bytes / Packing::kUnitBytes - 1) << kUnitsShift;
}

bool Extent::well_formed() const {
  if (bytes == 0 || offset > INT64_MAX || address.position > INT64_MAX) return false;
  if (lost()) return bytes <= INT64_MAX && packing.form == ExtentForm::kPlain;
  return compressed() ? packing.skip_bytes + bytes <= packing.piece_bytes
                      : bytes <= kMaxExtentBytes;
}

std::uint64_t Extent::saved_bytes() const {
  const std::uint64_t break_even = packing.stored_bytes + Packing::kUnitBytes - 1;
  return packing.piece_bytes > break_even ? packing.piece_bytes - break_even : 0;
}

Extent Extent::clipped(std::uint64_t from, std::uint64_t to) const {
  Extent part = *this;
  part.offset = std::max(offset, from);
  part.bytes = std::min(end(), to) - part.offset;
  if (compressed()) {
    part.packing.skip_bytes += static_cast<std::uint32_t>(part.offset - offset);
  } else if (!lost()) {
    part.address.position += part.offset - offset;
  }
  return part;
}

bool Extent::same_bytes_as(const Extent& other) const {
  return address == other.address && packing.skip_bytes == other.packing.skip_bytes &&
         bytes == other.bytes;
}

bool Extent::continued_by(const Extent& next) const {
  if (lost() || end() != next.offset || address.segment != next.address.segment ||
      packing.form != next.packing.form) {
    return false;
  }
  if (compressed()) {
    return address == next.address && packing.skip_bytes + bytes == next.packing.skip_bytes &&
           packing.stored_bytes <= next.packing.stored_bytes;
  }
  return address.position + bytes == next.address.position && bytes + next.bytes <= kMaxExtentBytes;
}

Extent Extent::joined_with(const Extent& next) const {
  Extent both = *this;
  both.bytes += next.bytes;
  both.packing.stored_bytes = next.packing.stored_bytes;
  both.packing.piece_bytes = next.packing.piece_bytes;
  return both;
}

std::vector<ByteRange> gaps_between(std::span<const Extent> extents, std::uint64_t from,
                                    std::uint64_t to) {
  std::vector<ByteRange> gaps;
  for (const Extent& extent : extents) {
    if (extent.offset >= to) break;
    if (extent.offset > from) gaps.push_back({from, extent.offset});
    from = std::max(from, extent.end());
  }
  if (from < to) gaps.push_back({from, to});
  return gaps;
}

}  // namespace regenfs::tree
