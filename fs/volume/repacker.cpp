#include "fs/volume/repacker.h"

#include <algorithm>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "fs/util/all_cores.h"
#include "fs/volume/relocation.h"

namespace regenfs::volume {
namespace {

using tree::Extent;
using tree::ExtentForm;

// A walk over all files is worth its time once this share of the data may have become waste.
constexpr std::uint64_t kSearchDivisorWhenIdle = 16;
constexpr std::uint64_t kSearchDivisorWhenFull = 1024;
constexpr std::uint64_t kRegionBytes = std::uint64_t{32} << 20;
constexpr std::size_t kMaxNotedRegions = 16384;
constexpr std::uint64_t kMaxPlanBytes = std::uint64_t{4} << 20;
// What an extent takes in its table and its index, with their second copies.
constexpr std::uint64_t kRowBytes = 96;
// Less than this may still compress once more has been written.
constexpr std::uint64_t kLeastSettledBytes = 4096;
// For what is compressed already, or waits to be, after compression was turned off.
constexpr int kFallbackLevel = 3;
// Each attempt means that the collector or a user got to some of the bytes first.
constexpr int kAttempts = 8;

// A job with its bytes, and what is to become of them.
struct RepackWork {
  enum class Outcome { kLeave, kCompress, kStorePlain, kSettle };

  const RepackJob* job = nullptr;
  ByteSpan plain;
  ByteSpan room;
  ByteView piece;
  Outcome outcome = Outcome::kLeave;
  std::uint64_t appended_bytes = 0;
  std::uint64_t freed_bytes = 0;
};

// Moves every extent that has bytes of `source`, and returns whether there was one.
bool move_all(tree::Tree& tree, Relocation& relocation, const RepackSource& source,
              std::uint64_t copy_offset, bool only_waiting = false) {
  const Extent& bytes = source.extent;
  const std::uint64_t start = RepackSource::start_of(bytes);
  std::vector<Extent> rows =
      tree.extents().stored_in(bytes.address.segment, source.search_from,
                               bytes.address.position + (bytes.compressed() ? 1 : bytes.bytes));
  std::erase_if(rows, [&](const Extent& row) {
    const std::uint64_t row_start = RepackSource::start_of(row);
    return row.compressed() != bytes.compressed() || row_start >= start + bytes.bytes ||
           row_start + row.bytes <= start ||
           (only_waiting && row.packing.form != ExtentForm::kWaiting);
  });
  std::ranges::stable_sort(rows, {}, RepackSource::start_of);
  for (const Extent& row : rows) {
    const std::uint64_t row_start = RepackSource::start_of(row);
    const std::uint64_t from = std::max(start, row_start);
    const std::uint64_t to = std::min(start + bytes.bytes, row_start + row.bytes);
    relocation.move_bytes(row, row.offset + (from - row_start), row.offset + (to - row_start),
                          copy_offset + (from - start));
  }
  return !rows.empty();
}

}  // namespace

// One walk over some of the files.
class Repacker::Pass {
 public:
  // `go_on` is asked after each step.
  Pass(Repacker& owner, RepackGoal goal, std::function<bool(const CollectResult&)> go_on)
      : owner_(owner),
        state_(owner.state_),
        goal_(goal),
        go_on_(std::move(go_on)),
        planner_(state_.tree, goal),
        plan_bytes_(std::min(kMaxPlanBytes, state_.log.space().segment_bytes / 4 + 1)),
        level_(owner.writer_.level()) {
    if (level_ == 0) level_ = kFallbackLevel;
  }

  // Returns where it stopped: before `to` if it was told to, or has no room.
  FilePosition run(FilePosition from, FilePosition to) {
    for (int attempt = 1; from < to && !result_.cancelled && !out_of_room_;
         state_.let_others_in()) {
      RepackPlan plan;
      const auto make_plan = [&] {
        plan = state_.locked([&] { return planner_.plan(from, to, plan_bytes_); });
      };
      if (!tree::unless_lost(make_plan)) {
        state_.warn(
            "some files cannot be compressed anew, because metadata is lost; run 'regenfs "
            "salvage'");
        ++result_.unreadable_pieces;
        return to;
      }
      missed_ = false;
      move_leftovers(carry_out(plan.jobs));
      if (!out_of_room_ && (!missed_ || attempt++ == kAttempts)) {
        from = plan.next;
        attempt = 1;
      }
      result_.cancelled = state_.stopping || !go_on_(result_);
    }
    return from;
  }

  const CollectResult& result() const { return result_; }
  bool out_of_room() const { return out_of_room_; }

 private:
  using Outcome = RepackWork::Outcome;

  bool recompresses() const {
    return goal_ == RepackGoal::kCompressAll || goal_ == RepackGoal::kUncompressAll;
  }

  // Returns the pieces from which it took bytes.
  std::vector<store::Address> carry_out(std::span<const RepackJob> jobs) {
    if (jobs.empty()) return {};
    std::vector<RepackWork> works = read(jobs);
    run_on_all_cores(works.size(), [&](std::size_t i) { decide(works[i]); });
    std::erase_if(works, [](const RepackWork& work) { return work.outcome == Outcome::kLeave; });
    if (works.empty()) return {};
    out_of_room_ = !make_room(works);
    if (out_of_room_) return {};
    std::set<store::Address> pieces;
    for (const RepackWork& work : works) {
      if (!tree::unless_lost([&] { store(work); })) {
        ++result_.unreadable_pieces;
      } else if (work.outcome != Outcome::kSettle) {
        for (const RepackSource& source : work.job->sources) {
          if (source.extent.compressed()) pieces.insert(source.extent.address);
        }
      }
    }
    owner_.collector_.note_garbage();
    return {pieces.begin(), pieces.end()};
  }

  // A snapshot or another file may use other bytes of these pieces. It would keep each piece whole
  // beside the new one, so that repacking had cost room.
  void move_leftovers(const std::vector<store::Address>& pieces) {
    RepackPlanner::Leftovers step{.unplanned = pieces};
    const auto make_plan = [&] {
      step = state_.locked([&] { return planner_.plan_leftovers(step.unplanned, plan_bytes_); });
    };
    while (!step.unplanned.empty() && !out_of_room_ && tree::unless_lost(make_plan)) {
      carry_out(step.jobs);
    }
  }

  // Leaves out the jobs that cannot be read.
  std::vector<RepackWork> read(std::span<const RepackJob> jobs) {
    std::vector<Extent> extents;
    std::uint64_t total_bytes = 0;
    for (const RepackJob& job : jobs) {
      result_.moved_bytes += job.stored_bytes;
      for (const RepackSource& source : job.sources) {
        extents.push_back(source.extent);
        extents.back().offset = total_bytes;
        total_bytes += source.extent.bytes;
      }
    }
    buffer_.ensure(2 * total_bytes);
    owner_.reader_.prefetch(extents);
    const bool all_read =
        tree::unless_lost([&] { owner_.reader_.read(extents, 0, buffer_.span(0, total_bytes)); });

    std::vector<RepackWork> works;
    std::span<const Extent> rest = extents;
    for (const RepackJob& job : jobs) {
      const std::uint64_t offset = rest.front().offset;
      const RepackWork work{&job, buffer_.span(offset, job.plain_bytes),
                            buffer_.span(total_bytes + offset, job.plain_bytes)};
      try {
        if (!all_read) owner_.reader_.read(rest.first(job.sources.size()), offset, work.plain);
        works.push_back(work);
      } catch (const store::StoreError& error) {
        if (!tree::is_loss(error)) throw;
        if (error.kind() == store::StoreError::Kind::kSegmentGone) {
          missed_ = true;
        } else {
          ++result_.unreadable_pieces;
        }
      }
      rest = rest.subspan(job.sources.size());
    }
    return works;
  }

  void decide(RepackWork& work) {
    const RepackJob& job = *work.job;
    if (goal_ != RepackGoal::kUncompressAll)
      work.piece = owner_.writer_.codec().compress(level_, work.plain, work.room);
    std::uint64_t uncompressed_bytes = 0;
    bool waits = false;
    for (const RepackSource& source : job.sources) {
      uncompressed_bytes += source.extent.compressed() ? 0 : source.extent.bytes;
      waits = waits || source.extent.packing.form == ExtentForm::kWaiting;
    }
    // Without a new piece, the bytes that are not compressed stay where they are.
    const std::uint64_t kept_bytes = work.piece.empty() ? uncompressed_bytes : 0;
    work.appended_bytes = work.piece.empty() ? job.plain_bytes - kept_bytes : work.piece.size();
    work.freed_bytes = job.stored_bytes - kept_bytes;
    const bool pays = recompresses() ? !is_unchanged(work)
                                     : work.appended_bytes <
                                           work.freed_bytes + kRowBytes * (job.sources.size() - 1);
    if (pays && work.appended_bytes > 0) {
      work.outcome = work.piece.empty() ? Outcome::kStorePlain : Outcome::kCompress;
    } else if (waits && (recompresses() || job.plain_bytes >= kLeastSettledBytes)) {
      work.outcome = Outcome::kSettle;
      work.appended_bytes = work.freed_bytes = 0;
    }
  }

  // Whether the new piece is the old one over again, as far as its lengths tell.
  static bool is_unchanged(const RepackWork& work) {
    const Extent& first = work.job->sources.front().extent;
    return first.packing.stored_bytes == work.piece.size() &&
           first.packing.piece_bytes == tree::Packing::rounded(work.plain.size()) &&
           std::ranges::all_of(work.job->sources, [&](const RepackSource& source) {
             return source.extent.address == first.address;
           });
  }

  bool make_room(std::span<const RepackWork> works) {
    std::uint64_t appended_bytes = 0;
    std::uint64_t freed_bytes = 0;
    for (const RepackWork& work : works) {
      appended_bytes += work.appended_bytes;
      freed_bytes += work.freed_bytes;
    }
    Collector& collector = owner_.collector_;
    state_.log.throttle();
    collector.make_room_to_delete();
    const auto fits = [&] {
      const Budget budget = state_.budget();
      if (recompresses() && appended_bytes > freed_bytes) {
        return appended_bytes - freed_bytes <= budget.available_bytes();
      }
      // A volume that was more than full to begin with needs the room most.
      if (!first_live_bytes_) first_live_bytes_ = budget.live_bytes();
      return budget.live_bytes() <= std::max(budget.total_bytes() + budget.slack_bytes() / 2,
                                             *first_live_bytes_ + plan_bytes_);
    };
    if (!fits()) collector.recount();
    const auto can_spare = [&](const Budget& budget) { return budget.can_spare(appended_bytes); };
    return fits() && (can_spare(state_.budget()) || collector.make_room(can_spare));
  }

  void store(const RepackWork& work) {
    const LooseAppends::Scope loose(state_.loose_appends);
    std::vector<Extent> copy;
    std::uint64_t offset = 0;
    if (work.outcome == Outcome::kCompress) {
      copy.push_back(owner_.writer_.append_piece(0, 0, work.plain.size(), work.piece));
    } else if (work.outcome == Outcome::kStorePlain) {
      for (const RepackSource& source : work.job->sources) {
        if (source.extent.compressed()) {
          append_plain(state_.log, 0, offset, work.plain.subspan(offset, source.extent.bytes),
                       copy);
        }
        offset += source.extent.bytes;
      }
    }
    changing(state_, ChangedBy::kCollector, [&](Change& change) {
      repoint(work, copy);
      change.finish();
    });
    if (!copy.empty()) result_.repacked_bytes += work.plain.size();
  }

  void repoint(const RepackWork& work, std::span<const Extent> copy) {
    Relocation relocation(state_.tree, copy, Relocation::Kind::kRepacked);
    std::uint64_t offset = 0;
    for (const RepackSource& source : work.job->sources) {
      const Extent& extent = source.extent;
      if (work.outcome == Outcome::kCompress ||
          (work.outcome == Outcome::kStorePlain && extent.compressed())) {
        if (!move_all(state_.tree, relocation, source, offset)) missed_ = true;
      } else if (extent.packing.form == ExtentForm::kWaiting) {
        const Extent same_place{0, 0, extent.bytes, extent.address};
        Relocation settling(state_.tree, {&same_place, 1}, Relocation::Kind::kRepacked);
        move_all(state_.tree, settling, source, 0, true);
      }
      offset += extent.bytes;
    }
  }

  Repacker& owner_;
  SharedState& state_;
  RepackGoal goal_;
  std::function<bool(const CollectResult&)> go_on_;
  RepackPlanner planner_;
  std::uint64_t plan_bytes_;
  int level_;
  Buffer buffer_;
  CollectResult result_;
  std::optional<std::uint64_t> first_live_bytes_;
  bool missed_ = false;  // Some bytes of the plan were no longer where it found them.
  bool out_of_room_ = false;
};

void Repacker::note(InodeId file, std::uint64_t from, std::uint64_t to) {
  if (!writer_.has_compressed()) return;
  const std::lock_guard lock(notes_mutex_);
  // Between its ends, a change leaves only whole pieces, or none.
  for (const std::uint64_t offset : {from, to - 1}) {
    if (seen_by_region_.size() < kMaxNotedRegions) {
      seen_by_region_[{file, offset / kRegionBytes * kRegionBytes}] = false;
    } else {
      notes_overflowed_ = true;
    }
  }
}

CollectResult Repacker::repack_all(const CollectOptions& options) {
  RepackGoal goal = RepackGoal::kWaste;
  if (options.recompress)
    goal = writer_.level() > 0 ? RepackGoal::kCompressAll : RepackGoal::kUncompressAll;
  if (goal != RepackGoal::kCompressAll && !writer_.has_compressed()) return {};
  const std::uint64_t total_bytes = options.recompress ? state_.budget().data_bytes : 0;
  Pass pass(*this, goal, [&](const CollectResult& so_far) {
    return !options.progress ||
           options.progress({so_far.moved_bytes, std::max(total_bytes, so_far.moved_bytes)});
  });
  pass.run({}, kEnd);
  if (options.recompress && pass.out_of_room()) {
    throw VolumeError(std::errc::no_space_on_device,
                      "there is no room to recompress the rest of the data, which stays as it is; "
                      "delete some files or free space on the members, and run the command again");
  }
  return pass.result();
}

std::optional<FilePosition> Repacker::take_noted(FilePosition from, bool unseen) {
  const std::lock_guard lock(notes_mutex_);
  const auto found = std::find_if(seen_by_region_.lower_bound(from), seen_by_region_.end(),
                                  [&](const auto& region) { return !unseen || !region.second; });
  if (found == seen_by_region_.end()) return std::nullopt;
  const FilePosition start = found->first;
  found->second = true;
  // The idle pass leaves some waste, so its regions are kept while there is room for new ones.
  if (!unseen || seen_by_region_.size() > kMaxNotedRegions / 2) seen_by_region_.erase(found);
  return start;
}

bool Repacker::repack_regions(Pass& pass, bool unseen) {
  FilePosition end;
  while (const std::optional<FilePosition> start = take_noted(end, unseen)) {
    end = {start->file, start->offset + kRegionBytes};
    if (pass.run(*start, end) >= end) continue;
    note(start->file, start->offset, end.offset);
    return false;
  }
  return true;
}

void Repacker::continue_search(Pass& pass, Search& search, std::uint64_t divisor) {
  search.next = pass.run(search.next, kEnd);
  if (search.next < kEnd) return;
  const bool due = state_.locked([&] {
    const std::uint64_t cut_bytes = state_.tree.extents().bytes_cut_from_pieces();
    const tree::SegmentUsage& usage = state_.tree.usage();
    // A salvage sets the count back to 0, which also makes a search due.
    if (cut_bytes - search.cut_bytes <=
        (usage.total_live_bytes() + usage.total_saved_bytes()) / divisor) {
      return false;
    }
    search = {{}, cut_bytes};
    return true;
  });
  if (due) search.next = pass.run(search.next, kEnd);
}

void Repacker::repack_noted(const std::function<bool()>& go_on) {
  if (!writer_.has_compressed()) return;
  Pass pass(*this, RepackGoal::kWorstWaste, [&](const CollectResult&) { return go_on(); });
  if (repack_regions(pass, true)) continue_search(pass, idle_search_, kSearchDivisorWhenIdle);
}

bool Repacker::win_room() {
  if (!writer_.has_compressed()) return false;
  const std::lock_guard turn(room_mutex_);
  // The collector needs some garbage to choose from, and the next write will want room too.
  Pass pass(*this, RepackGoal::kWaste, [&](const CollectResult& so_far) {
    if (so_far.repacked_bytes == 0) return true;
    collector_.recount();
    const Budget budget = state_.budget();
    return budget.available_bytes() < 2 * budget.space.segment_bytes;
  });
  if (repack_regions(pass, false)) {
    if (const std::lock_guard lock(notes_mutex_); std::exchange(notes_overflowed_, false))
      room_search_.next = {};
    continue_search(pass, room_search_, kSearchDivisorWhenFull);
  }
  return pass.result().repacked_bytes > 0;
}

}  // namespace regenfs::volume
