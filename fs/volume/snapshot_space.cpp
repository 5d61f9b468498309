// Counts the data that snapshots hold.
#include <algorithm>
#include <chrono>
#include <map>
#include <set>

#include "fs/volume/snapshot_keeper.h"

namespace regenfs::volume {
namespace {

using tree::Extent;
using tree::Generation;

constexpr std::size_t kRowsPerStep = 4096;
// Of bytes that more than one snapshot sees.
constexpr Generation kSeveral = 0;
// A count that is only wanted to be recent is made again after this many times as long as it took.
constexpr int kRestFactor = 200;
constexpr auto kCheapCount = std::chrono::milliseconds(20);

// Where a holder's reference starts or ends: in a segment, or in what a compressed piece unpacks
// to.
struct Edge {
  std::uint64_t position = 0;
  Generation holder = kSeveral;
  int change = 0;
};

tree::SegmentSet segments_with_history(SharedState& state) {
  tree::SegmentSet segments;
  InodeId inode = tree::kFirstPastInode;
  std::uint64_t start = 0;
  const auto step = [&] {
    tree::Rows rows = state.tree.database().query(
        "SELECT inode, start, segment FROM extent WHERE (inode, start) > (?, ?)"
        " ORDER BY inode, start",
        inode, start);
    for (std::size_t count = 0; count < kRowsPerStep; ++count) {
      if (!rows.next()) return false;
      inode = rows.integer(0);
      start = rows.integer(1);
      if (rows.integer(2) != 0) segments.insert(rows.integer(2));
    }
    return true;
  };
  while (state.locked(step)) state.let_others_in();
  return segments;
}

// The snapshot before a version's sees its bytes too, except where it has rows of its own.
void add_edges(tree::Tree& tree, const Extent& extent, std::vector<Edge>& edges) {
  const auto add = [&](std::uint64_t from, std::uint64_t to, Generation holder) {
    const Extent part = extent.clipped(from, to);
    const std::uint64_t start = part.compressed() ? part.packing.skip_bytes : part.address.position;
    edges.push_back({start, holder, 1});
    edges.push_back({start + part.bytes, holder, -1});
  };
  if (!tree::is_past(extent.inode)) return add(extent.offset, extent.end(), tree::kPresent);
  const Generation generation = tree::generation_of(extent.inode);
  const InodeId file = tree::original_of(extent.inode);
  const Snapshot* before = tree.history().snapshots().before(generation);
  if (before == nullptr || file >= before->inode_limit) {
    return add(extent.offset, extent.end(), generation);
  }
  const std::vector<Extent> own = tree.extents().within(tree::past_inode(before->generation, file),
                                                        extent.offset, extent.end());
  for (const Extent& part : own) add(part.offset, part.end(), generation);
  for (const tree::ByteRange gap : tree::gaps_between(own, extent.offset, extent.end())) {
    add(gap.from, gap.to, kSeveral);
  }
}

// Adds to `space`, and returns how many bytes have any holder.
std::uint64_t count_edges(std::vector<Edge>& edges, SnapshotSpace& space) {
  std::ranges::sort(edges, {}, &Edge::position);
  std::map<Generation, int> holders;
  std::uint64_t position = 0;
  std::uint64_t used_bytes = 0;
  for (const Edge& edge : edges) {
    if (!holders.empty()) used_bytes += edge.position - position;
    if (!holders.empty() && !holders.contains(tree::kPresent)) {
      const Generation first = holders.begin()->first;
      space.held_bytes += edge.position - position;
      if (holders.size() == 1 && first != kSeveral) {
        space.unique_bytes[first] += edge.position - position;
      }
    }
    position = edge.position;
    if ((holders[edge.holder] += edge.change) == 0) holders.erase(edge.holder);
  }
  return used_bytes;
}

struct PieceEdges {
  std::uint64_t stored_bytes = 0;
  std::vector<Edge> edges;
};

// The room of a compressed piece is shared out among those of its bytes that are in use.
void count_piece(PieceEdges& piece, SnapshotSpace& space) {
  SnapshotSpace unpacked;
  const std::uint64_t used_bytes = count_edges(piece.edges, unpacked);
  const auto share_of = [&](std::uint64_t bytes) {
    return piece.stored_bytes * bytes / used_bytes;
  };
  space.held_bytes += share_of(unpacked.held_bytes);
  for (const auto& [generation, bytes] : unpacked.unique_bytes) {
    space.unique_bytes[generation] += share_of(bytes);
  }
}

void count_segment(SharedState& state, store::SegmentId segment, SnapshotSpace& space) {
  std::vector<Edge> plain;
  std::map<std::uint64_t, PieceEdges> pieces;  // By position.
  const auto edges_for = [&](const Extent& extent) -> std::vector<Edge>& {
    if (!extent.compressed()) return plain;
    PieceEdges& piece = pieces[extent.address.position];
    piece.stored_bytes = std::max<std::uint64_t>(piece.stored_bytes, extent.stored().bytes);
    return piece.edges;
  };
  const std::vector<Extent> extents =
      state.locked([&] { return state.tree.extents().stored_in(segment, 0, INT64_MAX); });
  for (std::size_t next = 0; next < extents.size(); state.let_others_in()) {
    const std::size_t end = std::min(extents.size(), next + kRowsPerStep);
    state.locked([&] {
      for (; next < end; ++next) add_edges(state.tree, extents[next], edges_for(extents[next]));
    });
  }
  count_edges(plain, space);
  for (auto& [position, piece] : pieces) count_piece(piece, space);
}

}  // namespace

SnapshotSpace Snapshots::space(Freshness freshness) {
  SharedState& state = keeper_.state;
  const std::lock_guard lock(keeper_.space_mutex);
  const Clock::time_point start = Clock::now();
  if (freshness == Freshness::kRecent && keeper_.counted && start < keeper_.counted->recent_until) {
    return keeper_.counted->space;
  }
  SnapshotSpace counted;
  const bool any = state.locked([&] {
    state.tree.apply_deferred();
    return !keeper_.table().all().empty();
  });
  if (!any) return counted;
  for (const store::SegmentId segment : segments_with_history(state)) {
    count_segment(state, segment, counted);
  }
  const Clock::duration cost = Clock::now() - start;
  keeper_.counted = {counted, cost < kCheapCount ? start : start + kRestFactor * cost};
  return counted;
}

}  // namespace regenfs::volume
