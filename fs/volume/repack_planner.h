// Walks the extents in the order of their files, and chooses what to compress anew. Each range of a
// file that one piece could cover is a *window*, and gives at most one new piece. Not thread-safe.
//
// A piece that is in full use, but not all of it by the window, is never taken apart. Otherwise two
// files that share it would take its bytes from each other on every pass.
#pragma once

#include <compare>
#include <cstdint>
#include <map>
#include <span>
#include <utility>
#include <vector>

#include "fs/tree/tree.h"

namespace regenfs::volume {

enum class RepackGoal {
  kWorstWaste,     // Windows that take about half as much room again as they could.
  kWaste,          // Windows that take about an eighth more.
  kCompressAll,    // Everything.
  kUncompressAll,  // Everything that is compressed, or waits to be.
};

struct FilePosition {
  tree::InodeId file = 0;
  std::uint64_t offset = 0;

  auto operator<=>(const FilePosition&) const = default;
};

struct RepackSource {
  tree::Extent extent;
  std::uint64_t search_from = 0;  // No extent that has some of these bytes starts before it.

  // Where the bytes start: in their piece if they are compressed, or else in their segment.
  static std::uint64_t start_of(const tree::Extent& bytes) {
    return bytes.compressed() ? bytes.packing.skip_bytes : bytes.address.position;
  }
};

// What goes into one new piece. No two jobs of a plan have a byte in common.
struct RepackJob {
  std::vector<RepackSource> sources;
  std::uint64_t plain_bytes = 0;
  std::uint64_t stored_bytes = 0;  // The sources' share of what they keep alive.
};

struct RepackPlan {
  std::vector<RepackJob> jobs;
  FilePosition next;
};

class RepackPlanner {
 public:
  RepackPlanner(tree::Tree& tree, RepackGoal goal) : tree_(tree), goal_(goal) {}

  // Plans about `limit_bytes` of [from, to). It needs the volume's lock, and may be repeated.
  RepackPlan plan(FilePosition from, FilePosition to, std::uint64_t limit_bytes);

  struct Leftovers {
    std::vector<RepackJob> jobs;
    std::span<const store::Address> unplanned;
  };
  // The same for what is still in use of some pieces: a job for each piece that has any.
  Leftovers plan_leftovers(std::span<const store::Address> pieces, std::uint64_t limit_bytes);

 private:
  // What all extents together use of one piece.
  struct PieceUse {
    std::vector<tree::Extent> ranges;
    std::uint64_t live_bytes = 0;
    tree::Packing longest;

    std::uint64_t dead_bytes() const;
  };
  using PieceUses = std::map<store::Address, PieceUse>;

  static PieceUse use_by(std::vector<tree::Extent> extents);
  PieceUse use_of(store::Address piece);
  bool takes_all() const {
    return goal_ == RepackGoal::kCompressAll || goal_ == RepackGoal::kUncompressAll;
  }
  bool may_take(const tree::Extent& row) const;
  void plan_window(std::span<const RepackSource> window, RepackPlan& plan);
  PieceUses choose_pieces(std::span<const RepackSource> window, RepackPlan& plan);
  bool wastes_enough(std::span<const RepackSource> sources, const PieceUses& pieces) const;
  void add_job(std::span<const RepackSource> sources, const PieceUses& pieces, RepackPlan& plan);
  void add_job_for_piece(store::Address piece, const PieceUse& use, RepackPlan& plan);
  std::vector<tree::Extent> claim(const tree::Extent& extent);
  std::uint64_t start_of_sharers(const RepackSource& source);

  tree::Tree& tree_;
  RepackGoal goal_;
  // The ends of the ranges in the plan at hand, by their starts. Those of a piece are listed under
  // its address, and plain ones under their segment with the highest position.
  std::map<store::Address, std::map<std::uint64_t, std::uint64_t>> claimed_;
  // The ends of the runs of plain extents that overlap each other, by segment and start.
  std::map<store::SegmentId, std::map<std::uint64_t, std::uint64_t>> overlaps_;
  std::size_t overlap_count_ = 0;
};

}  // namespace regenfs::volume
