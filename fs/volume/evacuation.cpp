#include "fs/volume/evacuation.h"

#include <algorithm>

namespace regenfs::volume {
namespace {

using store::Piece;
using store::SegmentId;

// A batch is found and hinted at once; a window of it is read and moved at once.
constexpr std::uint64_t kBatchBytes = std::uint64_t{32} << 20;
constexpr std::size_t kBatchRanges = 8192;
constexpr std::uint64_t kWindowBytes = std::uint64_t{2} << 20;
constexpr std::size_t kWindowRanges = 256;
constexpr std::size_t kLeastHintBytes = std::size_t{32} << 10;
constexpr std::size_t kPagesPerStep = 32;

std::uint64_t end_of(const Piece& piece) { return piece.address.position + piece.bytes; }

class Evacuation {
 public:
  Evacuation(SharedState& state, Committer& committer,
             const std::function<bool(std::uint64_t)>& moved)
      : state_(state), committer_(committer), moved_(moved) {}

  EvacuationResult run(std::span<const SegmentId> segments) {
    tree::SegmentSet emptied;
    for (const SegmentId segment : segments) {
      try {
        if (!move_data(segment) || !move_pages(segment) || !move_copies(segment)) break;
        emptied.insert(segment);
      } catch (const store::StoreError& error) {
        // A segment that is gone was freed by another evacuation.
        if (error.kind() == store::StoreError::Kind::kSegmentGone) continue;
        if (error.kind() != store::StoreError::Kind::kUnreadable) throw;
        state_.warn("segment " + std::to_string(segment) +
                    " cannot be collected, and is kept; run 'regenfs scrub': " + error.what());
        result_.unreadable.insert(segment);
      }
    }
    if (!emptied.empty() && !state_.stopping) result_.freed = committer_.commit_and_free(emptied);
    return result_;
  }

 private:
  // Where the bytes at an old position went.
  struct Move {
    std::uint64_t old_position;
    Piece piece;
  };

  bool has_room(std::uint64_t bytes) {
    state_.log.throttle();
    committer_.bound_memory(state_.budget());
    return state_.budget().free_bytes() >= bytes + Budget::kCommitBytes;
  }

  bool report(std::uint64_t bytes) {
    result_.cancelled = !moved_(bytes) || state_.stopping;
    return !result_.cancelled;
  }

  // These four return false if they stop early.
  bool move_data(SegmentId segment) {
    while (true) {
      std::vector<Piece> batch = state_.locked(
          [&] { return state_.tree.extents().live_ranges(segment, kBatchBytes, kBatchRanges); });
      if (batch.empty()) return true;
      for (const Piece& range : batch) {
        if (range.bytes >= kLeastHintBytes) state_.log.prefetch(range.address, range.bytes);
      }
      for (std::span<Piece> rest = batch; !rest.empty();) {
        const std::vector<Piece> window = take_window(rest);
        if (!has_room(buffer_.size())) return false;
        std::span<std::uint8_t> unread = buffer_;
        for (const Piece& range : window) {
          state_.log.read(range.address, unread.first(range.bytes));
          unread = unread.subspan(range.bytes);
        }
        if (!report(relocate(window))) return false;
      }
    }
  }

  bool move_pages(SegmentId segment) {
    std::vector<tree::MetadataId> ids;
    {
      const std::lock_guard lock(state_.mutex);
      tree::PageMap& map = state_.tree.pages().map();
      if (map.bytes_in(segment) == 0) return true;
      for (const tree::Original& original :
           map.stored_at([&](store::Address address) { return address.segment == segment; })) {
        ids.push_back(original.id);
      }
    }
    return move_each(ids, [&](tree::MetadataId id) { state_.tree.pages().restage(id); });
  }

  bool move_copies(SegmentId segment) {
    tree::MetadataCopies& copies = state_.tree.pages().copies();
    std::vector<tree::MetadataId> ids;
    {
      const std::lock_guard lock(state_.mutex);
      if (copies.bytes_in(segment) == 0) return true;
      const auto in_segment = [&](Piece piece) { return piece.address.segment == segment; };
      ids = copies.copied_to(in_segment);
      copies.rewrite_index(in_segment);
    }
    return move_each(ids, [&](tree::MetadataId id) { copies.move_copy(id); });
  }

  bool move_each(std::span<const tree::MetadataId> rest,
                 const std::function<void(tree::MetadataId)>& move) {
    while (!rest.empty()) {
      const auto step = rest.first(std::min(rest.size(), kPagesPerStep));
      rest = rest.subspan(step.size());
      if (!has_room(step.size() * tree::kPageBytes)) return false;
      {
        Change change(state_, Change::By::kCollector);
        for (const tree::MetadataId id : step) move(id);
        change.finish();
      }
      if (!report(step.size() * tree::kPageBytes)) return false;
    }
    return true;
  }

  // Takes a window's worth from the front of `ranges`, and sizes the buffer for it.
  std::vector<Piece> take_window(std::span<Piece>& ranges) {
    std::vector<Piece> window;
    std::size_t bytes = 0;
    while (!ranges.empty() && bytes < kWindowBytes && window.size() < kWindowRanges) {
      Piece& range = ranges.front();
      const std::size_t taken = std::min<std::size_t>(range.bytes, kWindowBytes - bytes);
      window.push_back({range.address, taken});
      bytes += taken;
      range.address.position += taken;
      range.bytes -= taken;
      if (range.bytes == 0) ranges = ranges.subspan(1);
    }
    buffer_.resize(bytes);
    return window;
  }

  // Appends what is still alive of the window in the buffer, and returns how much that was.
  std::uint64_t relocate(std::span<const Piece> window) {
    Change change(state_, Change::By::kCollector);
    std::uint64_t moved_bytes = 0;
    std::span<const std::uint8_t> rest = buffer_;
    for (const Piece& range : window) {
      moved_bytes += relocate_range(range, rest.first(range.bytes));
      rest = rest.subspan(range.bytes);
    }
    change.finish();
    return moved_bytes;
  }

  std::uint64_t relocate_range(const Piece& range, std::span<const std::uint8_t> bytes) {
    tree::ExtentTable& extents = state_.tree.extents();
    std::vector<Move> moves;
    std::uint64_t copied_to = 0;
    std::uint64_t moved_bytes = 0;
    for (const tree::Extent& extent :
         extents.stored_in(range.address.segment, range.address.position, end_of(range))) {
      const std::uint64_t from = extent.address.position;
      if (from < range.address.position || from >= end_of(range)) {
        tree::throw_damaged("the index of extents is out of order");
      }
      const std::uint64_t to = std::min(from + extent.bytes, end_of(range));
      for (copied_to = std::max(copied_to, from); copied_to < to;) {
        const Piece piece =
            state_.log.append(bytes.subspan(copied_to - range.address.position, to - copied_to));
        state_.tree.usage().add_live(piece);
        moves.push_back({copied_to, piece});
        copied_to += piece.bytes;
        moved_bytes += piece.bytes;
      }
      extents.cut_from(extent, extent.offset, extent.offset + (to - from));
      auto move = std::prev(std::ranges::upper_bound(moves, from, {}, &Move::old_position));
      for (std::uint64_t position = from; position < to; ++move) {
        const std::uint64_t skipped = position - move->old_position;
        const std::uint64_t part = std::min(move->piece.bytes - skipped, to - position);
        extents.add({extent.inode,
                     extent.offset + (position - from),
                     part,
                     {move->piece.address.segment, move->piece.address.position + skipped}});
        position += part;
      }
    }
    return moved_bytes;
  }

  SharedState& state_;
  Committer& committer_;
  const std::function<bool(std::uint64_t)>& moved_;
  std::vector<std::uint8_t> buffer_;
  EvacuationResult result_;
};

}  // namespace

EvacuationResult evacuate(SharedState& state, Committer& committer,
                          std::span<const SegmentId> segments,
                          const std::function<bool(std::uint64_t)>& moved) {
  return Evacuation(state, committer, moved).run(segments);
}

}  // namespace regenfs::volume
