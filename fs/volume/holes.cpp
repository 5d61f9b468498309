#include "fs/volume/holes.h"

#include <algorithm>
#include <optional>

#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

using tree::ByteRange;

constexpr std::size_t kRowsPerLook = 256;

struct Vacancies {
  std::vector<ByteRange> ranges;  // Neither allocated nor reserved.
  std::uint64_t end = 0;          // Of the part that was looked at.
};

// Needs the lock.
Vacancies first_vacancies(tree::Tree& tree, InodeId file, ByteRange range) {
  std::vector<tree::Extent> taken =
      tree.extents_of(file).within(file, range.from, range.to, kRowsPerLook);
  if (taken.size() == kRowsPerLook) range.to = taken.back().end();
  const std::vector<tree::Extent> reserved =
      tree.reservations().overlapping(file, range.from, range.to, kRowsPerLook);
  if (reserved.size() == kRowsPerLook) range.to = std::min(range.to, reserved.back().end());
  taken.insert(taken.end(), reserved.begin(), reserved.end());
  std::ranges::sort(taken, {}, &tree::Extent::offset);
  return {tree::gaps_between(taken, range.from, range.to), range.to};
}

}  // namespace

std::uint64_t vacant_bytes(SharedState& state, InodeId file, ByteRange range) {
  std::uint64_t bytes = 0;
  while (range.from < range.to) {
    const Vacancies found = state.locked([&] { return first_vacancies(state.tree, file, range); });
    for (const ByteRange vacant : found.ranges) bytes += vacant.to - vacant.from;
    range.from = found.end;
  }
  return bytes;
}

std::vector<ByteRange> unreserved_parts(SharedState& state, InodeId file, ByteRange range) {
  std::vector<tree::Extent> reserved;
  for (std::uint64_t from = range.from;; from = reserved.back().end()) {
    const std::vector<tree::Extent> more = state.locked(
        [&] { return state.tree.reservations().overlapping(file, from, range.to, kRowsPerLook); });
    if (more.empty()) return tree::gaps_between(reserved, range.from, range.to);
    reserved.insert(reserved.end(), more.begin(), more.end());
  }
}

std::uint64_t unstored_bytes(SharedState& state, InodeId file, ByteRange range) {
  std::uint64_t bytes = range.to - range.from;
  while (true) {
    const std::vector<tree::Extent> extents = state.locked([&] {
      return state.tree.extents_of(file).within(file, range.from, range.to, kRowsPerLook);
    });
    if (extents.empty()) return bytes;
    for (const tree::Extent& extent : extents) {
      bytes -= extent.lost() || extent.compressed() ? 0 : extent.bytes;
    }
    range.from = extents.back().end();
  }
}

void Volume::Parts::reserve(InodeId file, ByteRange range) {
  const std::lock_guard turn(reserve_mutex);
  state.locked([&] {
    state.refuse_flagged(state.file(file), tree::kImmutable);
    state.tree.require_accounts();
  });
  quotas.admit(file, range.to - range.from, [&] { return vacant_bytes(state, file, range); });
  std::uint64_t needed_bytes = 0;
  for (const ByteRange part : unreserved_parts(state, file, range)) {
    needed_bytes += unstored_bytes(state, file, part);
  }
  if (needed_bytes == 0) return;
  if (needed_bytes > state.budget().available_bytes()) {
    orphans.await_sweeps();
    collector.recount();
    if (needed_bytes > state.budget().available_bytes()) {
      throw VolumeError(std::errc::no_space_on_device);
    }
  }
  while (true) {
    admit_deletion();
    range.from = changing(state, [&](Change& change) {
      state.file(file);
      const Vacancies found = first_vacancies(state.tree, file, range);
      for (const ByteRange vacant : found.ranges) state.tree.reservations().add(file, vacant);
      change.finish();
      return found.end;
    });
    if (range.from == range.to) return;
    state.let_others_in();
  }
}

void Volume::Parts::release_filled_reservations() {
  const auto release_some = [&](InodeId file, std::uint64_t from) -> std::optional<std::uint64_t> {
    std::optional<std::uint64_t> next;
    const std::vector<tree::Extent> filled = state.locked([&] {
      const auto ranges = state.tree.reservations().overlapping(file, from, INT64_MAX, 1);
      next.reset();
      if (ranges.empty()) return std::vector<tree::Extent>();
      auto found = state.tree.extents_of(file).within(file, std::max(from, ranges[0].offset),
                                                      ranges[0].end(), kRowsPerLook);
      next = found.empty() ? ranges[0].end() : found.back().end();
      return found;
    });
    if (filled.empty()) return next;
    admit_deletion();
    changing(state, ChangedBy::kSweep, [&](Change& change) {
      // Looked up again, since a hole may have been punched and reserved while the lock was free.
      for (const tree::Extent& extent :
           state.tree.extents_of(file).within(file, filled.front().offset, *next, kRowsPerLook)) {
        state.tree.reservations().release(file, extent.offset, extent.end());
      }
      change.finish();
    });
    return next;
  };
  for (const auto& reserved : state.locked([&] { return state.tree.reservations().totals(); })) {
    tree::unless_lost([&] {
      for (std::optional<std::uint64_t> from = 0; from;) from = release_some(reserved.first, *from);
    });
  }
}

}  // namespace regenfs::volume
