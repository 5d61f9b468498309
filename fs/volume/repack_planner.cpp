#include "fs/volume/repack_planner.h"

#include <algorithm>
#include <iterator>

#include "fs/volume/budget.h"

namespace regenfs::volume {
namespace {

using tree::Extent;
using tree::ExtentForm;
using tree::kMaxPieceBytes;

constexpr std::size_t kRowsPerPlan = 2048;
constexpr std::size_t kMaxKnownOverlaps = std::size_t{1} << 17;
// A piece that is at least this long gains little from being longer.
constexpr std::uint64_t kLongPieceBytes = kMaxPieceBytes / 2;
// A short piece takes about as much more room as if this much of it were dead.
constexpr std::uint64_t kShortPieceWasteBytes = 8192;
// Bytes that wait are taken to shrink to a quarter.
constexpr std::uint64_t kWaitingWasteFactor = 3;
// Less waste than this is not worth a read, when ordered and when idle.
constexpr std::uint64_t kLeastWasteBytes = 768;
constexpr std::uint64_t kLeastWorstWasteBytes = 32768;

// The part of `extent` between two values of RepackSource::start_of().
Extent part_of(const Extent& extent, std::uint64_t from, std::uint64_t to) {
  const std::uint64_t start = RepackSource::start_of(extent);
  return extent.clipped(extent.offset + (from - start), extent.offset + (to - start));
}

}  // namespace

std::uint64_t RepackPlanner::PieceUse::dead_bytes() const {
  return Budget::excess(longest.piece_bytes, tree::Packing::rounded(live_bytes));
}

RepackPlan RepackPlanner::plan(FilePosition from, FilePosition to, std::uint64_t limit_bytes) {
  claimed_.clear();
  const std::vector<Extent> rows =
      tree_.extents().rows_from(from.file, from.offset, to.file, kRowsPerPlan);
  RepackPlan plan{.next = to};
  std::vector<RepackSource> window;
  FilePosition window_start = from;
  std::uint64_t planned_bytes = 0;
  for (const Extent& row : rows) {
    FilePosition at = std::max(from, {row.inode, row.offset});
    if (at >= to) break;
    for (; may_take(row) && at.offset < row.end() && at < to;
         at.offset = window.back().extent.end()) {
      const FilePosition start{at.file, at.offset / kMaxPieceBytes * kMaxPieceBytes};
      if (start != window_start) {
        const std::size_t jobs_before = plan.jobs.size();
        plan_window(std::exchange(window, {}), plan);
        for (std::size_t i = jobs_before; i < plan.jobs.size(); ++i)
          planned_bytes += plan.jobs[i].plain_bytes;
        if (planned_bytes >= limit_bytes) return {std::move(plan.jobs), at};
        window_start = start;
      }
      window.push_back(
          {row.clipped(at.offset, start.offset + kMaxPieceBytes), row.address.position});
    }
  }
  if (rows.size() == kRowsPerPlan && FilePosition{rows.back().inode, rows.back().end()} < to) {
    plan.next = {rows.back().inode, rows.back().end()};
    // The last window may have more rows, so it is left to the next plan unless it fills this one.
    if (window_start > FilePosition{rows.front().inode, rows.front().offset} &&
        window_start > from) {
      plan.next = window_start;
      return plan;
    }
  }
  plan_window(window, plan);
  return plan;
}

RepackPlanner::Leftovers RepackPlanner::plan_leftovers(std::span<const store::Address> pieces,
                                                       std::uint64_t limit_bytes) {
  claimed_.clear();
  RepackPlan plan;
  std::size_t done = 0;
  for (std::uint64_t planned_bytes = 0; done < pieces.size() && planned_bytes < limit_bytes;
       ++done) {
    const PieceUse use = use_of(pieces[done]);
    add_job_for_piece(pieces[done], use, plan);
    planned_bytes += use.live_bytes;
  }
  return {std::move(plan.jobs), pieces.subspan(done)};
}

bool RepackPlanner::may_take(const Extent& row) const {
  if (row.lost()) return false;
  if (row.packing.form == ExtentForm::kPlain) return goal_ == RepackGoal::kCompressAll;
  return takes_all() || !row.is_whole_piece() || row.bytes < kLongPieceBytes;
}

void RepackPlanner::plan_window(std::span<const RepackSource> window, RepackPlan& plan) {
  if (!takes_all() && window.size() == 1 && window.front().extent.is_whole_piece()) return;
  const PieceUses pieces = choose_pieces(window, plan);
  std::vector<RepackSource> sources;
  std::ranges::copy_if(window, std::back_inserter(sources), [&](const RepackSource& source) {
    return !source.extent.compressed() || pieces.contains(source.extent.address);
  });
  if (takes_all() || wastes_enough(sources, pieces)) add_job(sources, pieces, plan);
}

RepackPlanner::PieceUse RepackPlanner::use_by(std::vector<Extent> extents) {
  std::ranges::sort(extents, {}, RepackSource::start_of);
  PieceUse use;
  std::uint64_t covered_to = 0;
  for (const Extent& extent : extents) {
    if (extent.packing.stored_bytes > use.longest.stored_bytes) use.longest = extent.packing;
    const std::uint64_t start = RepackSource::start_of(extent);
    const std::uint64_t end = start + extent.bytes;
    if (end <= covered_to) continue;
    use.ranges.push_back(part_of(extent, std::max(start, covered_to), end));
    use.live_bytes += use.ranges.back().bytes;
    covered_to = end;
  }
  return use;
}

RepackPlanner::PieceUse RepackPlanner::use_of(store::Address piece) {
  return use_by(tree_.extents().stored_in(piece.segment, piece.position, piece.position + 1));
}

RepackPlanner::PieceUses RepackPlanner::choose_pieces(std::span<const RepackSource> window,
                                                      RepackPlan& plan) {
  std::map<store::Address, std::vector<Extent>> held;
  for (const RepackSource& source : window) {
    if (source.extent.compressed()) held[source.extent.address].push_back(source.extent);
  }
  PieceUses chosen;
  for (const auto& [address, extents] : held) {
    PieceUse use = use_of(address);
    if (use.live_bytes == 0) tree::throw_damaged("the index of extents lacks a row");
    const std::uint64_t piece_bytes = use.longest.piece_bytes;
    if (use_by(extents).live_bytes < use.live_bytes && 8 * use.dead_bytes() < piece_bytes) {
      if (takes_all()) add_job_for_piece(address, use, plan);
    } else if (takes_all() || use.dead_bytes() > 0 || piece_bytes < kLongPieceBytes) {
      chosen.emplace(address, std::move(use));
    }
  }
  return chosen;
}

bool RepackPlanner::wastes_enough(std::span<const RepackSource> sources,
                                  const PieceUses& pieces) const {
  std::uint64_t bytes = 0;
  std::uint64_t waste_bytes = 0;
  for (const RepackSource& source : sources) {
    const Extent& extent = source.extent;
    bytes += extent.bytes;
    if (!extent.compressed()) {
      waste_bytes += kWaitingWasteFactor * extent.bytes;
      continue;
    }
    const PieceUse& use = pieces.at(extent.address);
    const bool could_join = pieces.size() > 1 && use.live_bytes < kLongPieceBytes;
    const std::uint64_t of_piece =
        use.dead_bytes() + (could_join ? std::min(kShortPieceWasteBytes, use.live_bytes) : 0);
    waste_bytes += of_piece * extent.bytes / use.live_bytes;
  }
  if (goal_ == RepackGoal::kWorstWaste) {
    return 2 * waste_bytes >= bytes && waste_bytes >= kLeastWorstWasteBytes;
  }
  return 8 * waste_bytes >= bytes && waste_bytes >= kLeastWasteBytes;
}

void RepackPlanner::add_job(std::span<const RepackSource> sources, const PieceUses& pieces,
                            RepackPlan& plan) {
  RepackJob job;
  for (const RepackSource& source : sources) {
    for (const Extent& part : claim(source.extent)) {
      job.plain_bytes += part.bytes;
      if (part.compressed()) {
        const PieceUse& use = pieces.at(part.address);
        job.stored_bytes +=
            (use.longest.stored_bytes * part.bytes + use.live_bytes - 1) / use.live_bytes;
        job.sources.push_back({part, part.address.position});
      } else {
        job.stored_bytes += part.bytes;
        job.sources.push_back({part, start_of_sharers(source)});
      }
    }
  }
  if (!job.sources.empty()) plan.jobs.push_back(std::move(job));
}

void RepackPlanner::add_job_for_piece(store::Address piece, const PieceUse& use, RepackPlan& plan) {
  std::vector<RepackSource> sources;
  sources.reserve(use.ranges.size());
  for (const Extent& range : use.ranges) sources.push_back({range, piece.position});
  add_job(sources, {{piece, use}}, plan);
}

std::vector<Extent> RepackPlanner::claim(const Extent& extent) {
  auto& ends = claimed_[extent.compressed() ? extent.address
                                            : store::Address{extent.address.segment, UINT64_MAX}];
  std::uint64_t from = RepackSource::start_of(extent);
  const std::uint64_t to = from + extent.bytes;
  std::vector<Extent> parts;
  auto next = ends.upper_bound(from);
  if (next != ends.begin()) from = std::max(from, std::prev(next)->second);
  for (; from < to; from = next == ends.end() ? to : (next++)->second) {
    const std::uint64_t end = next == ends.end() ? to : std::min(to, next->first);
    if (from == end) continue;
    parts.push_back(part_of(extent, from, end));
    ends.emplace(from, end);
  }
  return parts;
}

// The index finds extents by their starts, and one that shares these bytes may start far earlier.
std::uint64_t RepackPlanner::start_of_sharers(const RepackSource& source) {
  const store::SegmentId segment = source.extent.address.segment;
  const tree::SegmentUsage::Row usage = tree_.usage().of(segment);
  if (!usage.stale && usage.referenced_bytes == usage.live_bytes) return source.search_from;
  if (!overlaps_.contains(segment)) {
    std::map<std::uint64_t, std::uint64_t> ends;
    std::uint64_t run_start = 0;
    std::uint64_t run_end = 0;
    for (const Extent& row : tree_.extents().stored_in(segment, 0, UINT64_MAX)) {
      if (row.compressed()) continue;
      if (row.address.position >= run_end) run_start = row.address.position;
      run_end = std::max(run_end, row.address.position + row.bytes);
      if (row.address.position > run_start) ends[run_start] = run_end;
    }
    if (overlap_count_ > kMaxKnownOverlaps) {
      overlaps_.clear();
      overlap_count_ = 0;
    }
    overlap_count_ += ends.size() + 1;
    overlaps_.emplace(segment, std::move(ends));
  }
  const auto& ends = overlaps_.at(segment);
  const auto after = ends.upper_bound(source.search_from);
  if (after == ends.begin() || std::prev(after)->second <= source.search_from)
    return source.search_from;
  return std::prev(after)->first;
}

}  // namespace regenfs::volume
