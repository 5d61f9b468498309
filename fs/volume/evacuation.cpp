#include "fs/volume/evacuation.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "fs/volume/extent_writer.h"
#include "fs/volume/relocation.h"

namespace regenfs::volume {
namespace {

using store::Piece;
using store::SegmentId;
using tree::Extent;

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
  // Bytes to copy. A compressed piece is copied as it is stored, and must stay in one frame.
  struct Stretch {
    Piece piece;
    bool compressed = false;
  };

  // Runs `append` if its bytes fit, and returns whether they do. Evacuations take turns, or two
  // could both count on the last of the room, and leave none for the commit that frees more.
  bool with_room(std::uint64_t bytes, const std::function<void()>& append) {
    state_.log.throttle();
    committer_.bound_memory(state_.budget());
    const std::lock_guard turn(state_.evacuation_turn);
    if (state_.budget().free_bytes() < bytes + Budget::kCommitBytes) return false;
    append();
    return true;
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
        const std::vector<Stretch> stretches = state_.locked([&] { return stretches_in(window); });
        std::size_t bytes = 0;
        for (const Stretch& stretch : stretches) bytes += stretch.piece.bytes;
        std::uint64_t moved_bytes = 0;
        const auto move_window = [&] {
          buffer_.resize(bytes);
          read(stretches);
          moved_bytes = relocate(window, stretches);
        };
        if (!with_room(bytes, move_window) || !report(moved_bytes)) return false;
      }
    }
  }

  bool move_pages(SegmentId segment) {
    std::vector<tree::MetadataId> ids;
    state_.locked([&] {
      tree::PageMap& map = state_.tree.pages().map();
      if (map.bytes_in(segment) == 0) return;
      for (const tree::Original& original :
           map.stored_at([&](store::Address address) { return address.segment == segment; })) {
        ids.push_back(original.id);
      }
    });
    return move_each(ids, [&](tree::MetadataId id) { state_.tree.pages().restage(id); });
  }

  bool move_copies(SegmentId segment) {
    tree::MetadataCopies& copies = state_.tree.pages().copies();
    std::vector<tree::MetadataId> ids;
    state_.locked([&] {
      if (copies.bytes_in(segment) == 0) return;
      const auto in_segment = [&](Piece piece) { return piece.address.segment == segment; };
      ids = copies.copied_to(in_segment);
      copies.rewrite_index(in_segment);
    });
    return move_each(ids, [&](tree::MetadataId id) { copies.move_copy(id); });
  }

  bool move_each(std::span<const tree::MetadataId> rest,
                 const std::function<void(tree::MetadataId)>& move) {
    while (!rest.empty()) {
      const auto step = rest.first(std::min(rest.size(), kPagesPerStep));
      rest = rest.subspan(step.size());
      // A move is no part of the transaction, so an attempt goes on where the last one missed.
      std::size_t done = 0;
      const auto move_step = [&] {
        changing(state_, ChangedBy::kCollector, [&](Change& change) {
          for (; done < step.size(); ++done) move(step[done]);
          change.finish();
        });
      };
      const std::uint64_t bytes = step.size() * tree::kPageBytes;
      if (!with_room(bytes, move_step) || !report(bytes)) return false;
    }
    return true;
  }

  // Takes a window's worth from the front of `ranges`.
  static std::vector<Piece> take_window(std::span<Piece>& ranges) {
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
    return window;
  }

  // The extents that start in `range`, by position, and the longest of each piece first.
  std::vector<Extent> rows_in(const Piece& range) {
    std::vector<Extent> rows = state_.tree.extents().stored_in(
        range.address.segment, range.address.position, end_of(range));
    for (const Extent& row : rows) {
      if (row.address.position < range.address.position || row.address.position >= end_of(range)) {
        tree::throw_damaged("the index of extents is out of order");
      }
    }
    std::ranges::stable_sort(rows, {}, [](const Extent& row) {
      return std::pair(row.address.position, tree::kMaxPieceBytes - row.packing.stored_bytes);
    });
    return rows;
  }

  // A compressed piece that starts in the window may reach past its end.
  std::vector<Stretch> stretches_in(std::span<const Piece> window) {
    std::vector<Stretch> stretches;
    for (const Piece& range : window) {
      for (const Extent& row : rows_in(range)) {
        Stretch next{row.stored(), row.compressed()};
        const std::uint64_t from = row.address.position;
        if (!next.compressed) next.piece.bytes = std::min(row.bytes, end_of(range) - from);
        Stretch* last = stretches.empty() ? nullptr : &stretches.back();
        if (last == nullptr || from >= end_of(last->piece)) {
          stretches.push_back(next);
        } else if (next.compressed != last->compressed ||
                   (next.compressed && row.address != last->piece.address)) {
          tree::throw_damaged("an extent lies within a compressed piece");
        } else {
          last->piece.bytes =
              std::max(end_of(last->piece), end_of(next.piece)) - last->piece.address.position;
        }
      }
    }
    return stretches;
  }

  void read(std::span<const Stretch> stretches) {
    std::span<std::uint8_t> unread = buffer_;
    for (std::size_t i = 0; i < stretches.size();) {
      Piece run = stretches[i].piece;
      while (++i < stretches.size() && stretches[i].piece.address.position == end_of(run)) {
        run.bytes += stretches[i].piece.bytes;
      }
      state_.log.read(run.address, unread.first(run.bytes));
      unread = unread.subspan(run.bytes);
    }
  }

  // Appends the buffer, moves what is still alive of it, and returns how much that was.
  std::uint64_t relocate(std::span<const Piece> window, std::span<const Stretch> stretches) {
    const LooseAppends::Scope loose(state_.loose_appends);
    std::vector<Extent> copy;  // With the old positions as offsets.
    std::span<const std::uint8_t> rest = buffer_;
    for (const auto& [piece, compressed] : stretches) {
      if (compressed) {
        copy.push_back({0, piece.address.position, piece.bytes,
                        state_.log.append_whole(rest.first(piece.bytes))});
      } else {
        append_plain(state_.log, 0, piece.address.position, rest.first(piece.bytes), copy);
      }
      rest = rest.subspan(piece.bytes);
    }
    return changing(state_, ChangedBy::kCollector, [&](Change& change) {
      Relocation relocation(state_.tree, copy, Relocation::Kind::kVerbatim);
      for (const Piece& range : window) {
        for (const Extent& row : rows_in(range)) {
          if (row.compressed()) {
            relocation.move_piece(row, row.address.position);
          } else {
            relocation.move_bytes(row, row.offset, row.end(), row.address.position);
          }
        }
      }
      change.finish();
      return relocation.used_bytes();
    });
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
