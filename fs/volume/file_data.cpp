// Volume's operations on the bytes of files. The log's open frame is the write buffer, so a write
// is an append and a change of extents, and nothing here is ever "not yet flushed".
#include <algorithm>

#include "fs/volume/holes.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

using tree::Extent;
using tree::Inode;

constexpr std::size_t kExtentsPerScan = 256;
constexpr std::size_t kMaxHints = 2048;
// Each retry means that collection moved the bytes again within one read.
constexpr int kReadAttempts = 100;

std::uint64_t checked_end(std::uint64_t offset, std::uint64_t bytes) {
  if (offset > kMaxFileBytes || bytes > kMaxFileBytes - offset) {
    throw VolumeError(std::errc::file_too_large);
  }
  return offset + bytes;
}

// Returns where the hole starts, which is after `from` if `limit` extents were not enough.
std::uint64_t make_hole(SharedState& state, Inode& file, std::uint64_t from, std::uint64_t to,
                        std::size_t limit = SIZE_MAX) {
  const tree::ExtentTable::Cut cut =
      state.tree.extents_of(file.id).cut(file.id, from, std::min(to, file.size_bytes), limit);
  file.allocated_bytes -= cut.removed_bytes;
  return cut.hole_start;
}

void add_extent(SharedState& state, Inode& file, const Extent& extent) {
  state.tree.extents().add(extent);
  state.tree.reservations().release(file.id, extent.offset, extent.end());
  file.allocated_bytes += extent.bytes;
}

// The file, if its flags allow a write at `offset`.
Inode file_to_write(SharedState& state, InodeId id, std::uint64_t offset) {
  const Inode file = state.file(id);
  state.refuse_flagged(file, offset < file.size_bytes ? tree::kProtectingFlags : tree::kImmutable);
  return file;
}

void stamp(SharedState& state, Inode& file, ModifiedTime modified) {
  file.changed = state.now();
  if (modified == ModifiedTime::kUpdate) file.modified = file.changed;
}

void store_written(SharedState& state, Inode& file, std::uint64_t least_size_bytes,
                   ModifiedTime modified) {
  file.size_bytes = std::max(file.size_bytes, least_size_bytes);
  stamp(state, file, modified);
  state.tree.inodes().update(file);
}

// The file's first `limit` extents at or after `from`.
std::vector<Extent> extents_from(SharedState& state, InodeId file, std::uint64_t from,
                                 std::size_t limit) {
  return state.locked([&] {
    return state.visible.extents(file, from, state.visible.file(file).size_bytes, limit);
  });
}

// Whether a snapshot would keep some of [from, to), so that to overwrite it frees too little.
bool kept_by_snapshot(SharedState& state, InodeId file, std::uint64_t from, std::uint64_t to) {
  return state.locked([&] {
    tree::History& history = state.tree.history();
    if (!history.may_keep(file)) return false;
    const InodeId version = tree::past_inode(history.snapshots().newest()->generation, file);
    return !tree::gaps_between(state.tree.extents().within(version, from, to), from, to).empty();
  });
}

// Whether to overwrite the range would take room that is promised, because others share its bytes.
bool takes_promised_room(SharedState& state, InodeId file, tree::ByteRange range) {
  const Budget budget = state.budget();
  if (budget.promised_bytes == 0 || !budget.overdrawn()) return false;
  return state.locked([&] {
    tree::ExtentTable& extents = state.tree.extents_of(file);
    return std::ranges::any_of(extents.within(file, range.from, range.to),
                               [&](const Extent& extent) { return extents.is_shared(extent); });
  });
}

// Returns false, having done nothing, unless this is a small write over existing bytes.
bool defer_write(SharedState& state, InodeId file, std::span<const Extent> extents,
                 ModifiedTime modified) {
  return state.locked([&] {
    state.require_changeable();
    Inode inode = file_to_write(state, file, extents.front().offset);
    if (!state.tree.can_defer(inode, extents.front().offset, extents.back().end())) return false;
    stamp(state, inode, modified);
    state.tree.defer(inode, extents);
    state.note_change(ChangedBy::kUser);
    return true;
  });
}

// A hint that cannot be looked up is no reason to fail the read before it.
std::vector<Extent> extents_to_hint(SharedState& state, InodeId file, ReadAhead::Range range) {
  if (range.from >= range.to) return {};
  try {
    return state.locked(
        [&] { return state.visible.extents(file, range.from, range.to, kMaxHints); });
  } catch (const store::StoreError&) {
    return {};
  }
}

}  // namespace

std::size_t Volume::read(InodeId file, std::uint64_t offset, std::span<std::uint8_t> out) {
  SharedState& state = parts_->state;
  for (int attempt = 1;; ++attempt) {
    std::vector<Extent> extents;
    ReadAhead::Range ahead;
    std::size_t bytes = 0;
    state.locked([&] {
      bytes = std::min(Budget::excess(state.visible.file(file).size_bytes, offset),
                       std::uint64_t{out.size()});
      if (bytes == 0) return;
      extents = state.visible.extents(file, offset, offset + bytes);
      ahead = parts_->read_ahead.note_read(file, offset, bytes, state.options.read_ahead_bytes);
    });
    if (bytes == 0) return 0;
    parts_->reader.prefetch(extents_to_hint(state, file, ahead));
    try {
      parts_->reader.read(extents, offset, out.first(bytes));
      return bytes;
    } catch (const store::StoreError& error) {
      if (error.kind() != store::StoreError::Kind::kSegmentGone || attempt == kReadAttempts) throw;
    }
  }
}

void Volume::write(InodeId file, std::uint64_t offset, std::span<const std::uint8_t> bytes,
                   ModifiedTime modified) {
  if (bytes.empty()) return;
  const std::uint64_t end = checked_end(offset, bytes.size());
  SharedState& state = parts_->state;
  state.require_writable();
  require_present(file);
  const ChangeGate::Pass pass(&state.gate);
  state.log.throttle();
  parts_->quotas.admit(file, bytes.size(), [&] {
    return vacant_bytes(state, file, {offset, end});
  });
  const Parts::Admission admission(state, bytes.size());
  parts_->admit_growth([&] {
    return std::ranges::any_of(unreserved_parts(state, file, {offset, end}), [&](const auto& part) {
      return unstored_bytes(state, file, part) > 0 ||
             kept_by_snapshot(state, file, part.from, part.to) ||
             takes_promised_room(state, file, part);
    });
  });

  // Deferred writes are not counted yet, and those over compressed bytes free next to nothing.
  const bool may_defer = !parts_->writer.has_compressed() ||
                         state.budget().available_bytes() > tree::Tree::kMaxDeferredBytes;

  const LooseAppends::Scope loose(state.loose_appends);
  const ExtentWriter::Appended appended = parts_->writer.append(file, offset, bytes);
  const std::vector<Extent>& extents = appended.extents;
  parts_->repacker.note(file, offset, end);
  if (may_defer && defer_write(state, file, extents, modified)) return;
  changing(state, [&](Change& change) {
    Inode inode = file_to_write(state, file, offset);
    make_hole(state, inode, offset, end);
    for (const Extent& extent : extents) {
      state.tree.extents().count_appended(extent);
      add_extent(state, inode, extent);
    }
    store_written(state, inode, end, modified);
    change.finish();
  });
}

void Volume::allocate(InodeId file, std::uint64_t offset, std::uint64_t bytes, AllocateMode mode) {
  if (bytes == 0) throw VolumeError(std::errc::invalid_argument);
  const bool keeps_size = mode == AllocateMode::kKeepSize || mode == AllocateMode::kPunchHole;
  const bool punches = mode == AllocateMode::kPunchHole || mode == AllocateMode::kZeroRange;
  if (mode == AllocateMode::kPunchHole && offset < kMaxFileBytes) {
    bytes = std::min(bytes, kMaxFileBytes - offset);
  }
  const std::uint64_t end = checked_end(offset, bytes);
  SharedState& state = parts_->state;
  state.require_writable();
  require_present(file);
  if (!punches) parts_->reserve(file, {offset, end});
  const ChangeGate::Pass pass(punches ? &state.cut_gate : nullptr);
  const std::size_t limit = punches ? state.cut_limit(file, offset, end) : 0;
  for (;; state.let_others_in()) {
    const bool overdrawn = parts_->admit_adjustment();
    const bool done = changing(state, [&](Change& change) {
      Inode inode = state.file(file);
      state.refuse_flagged(inode, punches ? tree::kProtectingFlags : tree::kImmutable);
      const std::uint64_t hole_start = punches ? make_hole(state, inode, offset, end, limit) : end;
      state.tree.reservations().release(file, hole_start, end);
      const bool whole = !punches || hole_start == offset;
      const bool alters = punches || (!keeps_size && end > inode.size_bytes);
      store_written(state, inode, keeps_size ? 0 : end,
                    alters ? ModifiedTime::kUpdate : ModifiedTime::kKeep);
      if (overdrawn) change.refuse_growth();
      change.finish();
      return whole;
    });
    if (done) break;
  }
  if (punches) parts_->repacker.note(file, offset, end);
}

std::uint64_t Volume::copy_range(InodeId from, std::uint64_t from_offset, InodeId to,
                                 std::uint64_t to_offset, std::uint64_t bytes) {
  SharedState& state = parts_->state;
  parts_->admit_growth([&] {
    const std::uint64_t size_bytes =
        state.locked([&] { return state.visible.file(from).size_bytes; });
    const std::uint64_t copied_bytes = std::min(bytes, Budget::excess(size_bytes, from_offset));
    return !unreserved_parts(state, to, {to_offset, checked_end(to_offset, copied_bytes)}).empty();
  });
  return parts_->quotas.charging([&](Change& change) -> std::uint64_t {
    const std::uint64_t source_size_bytes = state.visible.file(from).size_bytes;
    Inode target = file_to_write(state, to, to_offset);
    bytes = std::min(bytes, Budget::excess(source_size_bytes, from_offset));
    if (bytes == 0) return 0;
    checked_end(to_offset, bytes);
    if (from == to && from_offset < to_offset + bytes && to_offset < from_offset + bytes) {
      throw VolumeError(std::errc::invalid_argument);
    }

    // Stops short where either file has more extents than one Change should touch.
    const auto replaced =
        state.tree.extents_of(to).within(to, to_offset, to_offset + bytes, kExtentsPerChange);
    if (replaced.size() == kExtentsPerChange) bytes = replaced.back().end() - to_offset;
    const auto shared =
        state.visible.extents(from, from_offset, from_offset + bytes, kExtentsPerChange);
    if (shared.size() == kExtentsPerChange) bytes = shared.back().end() - from_offset;

    make_hole(state, target, to_offset, to_offset + bytes);
    for (Extent extent : shared) {
      extent.inode = to;
      extent.offset = to_offset + (extent.offset - from_offset);
      add_extent(state, target, extent);
    }
    store_written(state, target, to_offset + bytes, ModifiedTime::kUpdate);
    change.finish();
    parts_->repacker.note(to, to_offset, to_offset + bytes);
    return bytes;
  });
}

std::map<std::uint64_t, std::uint64_t> Volume::lost_ranges(InodeId file) {
  SharedState& state = parts_->state;
  std::map<std::uint64_t, std::uint64_t> ranges;
  for (std::uint64_t from = 0;;) {
    const std::vector<Extent> extents = extents_from(state, file, from, kExtentsPerScan);
    if (extents.empty()) return ranges;
    for (const Extent& extent : extents) {
      if (extent.lost()) ranges.emplace(extent.offset, extent.end());
    }
    from = extents.back().end();
  }
}

std::optional<std::uint64_t> Volume::seek_data(InodeId file, std::uint64_t offset) {
  const std::vector<Extent> next = extents_from(parts_->state, file, offset, 1);
  if (next.empty()) return std::nullopt;
  return next.front().offset;
}

std::optional<std::uint64_t> Volume::seek_hole(InodeId file, std::uint64_t offset) {
  SharedState& state = parts_->state;
  for (bool first = true;; first = false) {
    const Inode inode = state.locked([&] { return state.visible.file(file); });
    if (first && offset >= inode.size_bytes) return std::nullopt;
    if (inode.allocated_bytes == inode.size_bytes) return std::max(offset, inode.size_bytes);
    const std::vector<Extent> next = extents_from(state, file, offset, kExtentsPerScan);
    if (next.empty()) return offset;
    for (const Extent& extent : next) {
      if (extent.offset > offset) return offset;
      offset = extent.end();
    }
  }
}

}  // namespace regenfs::volume
