#include "fs/volume/collector.h"

#include <algorithm>
#include <exception>
#include <memory>
#include <utility>

#include "fs/volume/evacuation.h"

namespace regenfs::volume {
namespace {

using namespace std::chrono_literals;

// The share of a segment that must be dead for it to be collected, in each situation.
constexpr double kWhenBusy = 0.875;
constexpr double kWhenIdle = 1.0 / 3;
constexpr double kWhenLow = 0.125;
constexpr double kWhenOrdered = 1.0 / 32;
constexpr double kWhenFull = 1.0 / 64;
constexpr double kWhollyDead = 1;

constexpr auto kTick = 1s;
constexpr auto kIdleAfter = 2s;
constexpr auto kRetryUnreadableAfter = 5s;  // And only when a writer needs the room.
constexpr std::uint64_t kRoundSegments = 4;
constexpr std::uint64_t kRoundBytes = std::uint64_t{256} << 20;
constexpr std::size_t kRecountsWhenBusy = 16;
constexpr std::size_t kSegmentsPerSurveyStep = 4096;
// Collecting rewrites metadata, whose old pages only a later pass or round can win back.
constexpr int kPasses = 3;
constexpr int kStalledRounds = 12;
// Each round of copies ends a segment early, and every segment lengthens the commits' list.
constexpr std::size_t kSmallSegmentsTolerated = 64;
// Each fsync ends a small frame, and a repair reads about three times its share of those. This
// share of the log may be in them. A smaller one would move more data that is about to die.
constexpr std::uint64_t kSmallFramesDivisor = 10;

// Below this, a round's own commit would use up what it wins.
std::uint64_t least_gain_bytes(const Budget& budget) {
  return std::clamp(budget.space.segment_bytes / 32, std::uint64_t{64} << 10, Budget::kCommitBytes);
}

}  // namespace

bool Collector::Candidate::dead_to(double share) const {
  return static_cast<double>(dead_bytes()) >= share * static_cast<double>(segment.footprint_bytes);
}

std::vector<Collector::Candidate> Collector::survey() {
  state_.locked([&] { state_.tree.pages().map().retry_lost_nodes(); });
  while (state_.locked([&] { return state_.tree.load_more(); })) {
  }
  const std::vector<store::SegmentInfo> segments = state_.log.segments();
  std::vector<Candidate> candidates;
  candidates.reserve(segments.size());
  while (candidates.size() < segments.size()) {
    const std::size_t end = std::min(segments.size(), candidates.size() + kSegmentsPerSurveyStep);
    state_.locked([&] {
      state_.tree.apply_deferred();
      while (candidates.size() < end) {
        const store::SegmentInfo& segment = segments[candidates.size()];
        candidates.push_back(
            {segment, state_.tree.live_bytes_in(segment.id), state_.tree.must_keep(segment.id)});
      }
    });
  }
  return candidates;
}

bool Collector::round(const Filter& wanted, bool must_gain, Tally& tally) {
  std::vector<Candidate> candidates = survey();
  std::erase_if(candidates, [&](const Candidate& candidate) {
    return candidate.segment.open || !wanted(candidate);
  });
  const std::size_t kept_before = tally.unreadable.size();
  for (const Candidate& candidate : candidates) {
    if (candidate.must_keep) tally.unreadable.insert(candidate.segment.id);
  }
  tally.result.unreadable_segments = tally.unreadable.size();
  if (tally.unreadable.size() > kept_before) {
    state_.warn(
        "some segments cannot be collected, because metadata that may lead to them is lost; run "
        "'regenfs salvage'");
  }
  std::erase_if(candidates, [&](const Candidate& candidate) {
    return candidate.must_keep ||
           (candidate.live_bytes > 0 && tally.unreadable.contains(candidate.segment.id));
  });
  std::ranges::stable_sort(candidates, {}, [](const Candidate& candidate) {
    return static_cast<double>(candidate.live_bytes) /
           static_cast<double>(candidate.segment.footprint_bytes + 1);
  });

  const Budget budget = state_.budget();
  const std::uint64_t room_bytes = Budget::excess(budget.free_bytes(), Budget::kCommitBytes);
  const std::uint64_t round_bytes =
      std::min({Budget::excess(room_bytes, budget.metadata_reserve_bytes()),
                kRoundSegments * budget.space.segment_bytes, kRoundBytes});
  std::vector<store::SegmentId> victims;
  std::uint64_t live_bytes = 0;
  std::uint64_t gain_bytes = 0;
  std::uint64_t total_bytes = tally.result.moved_bytes;
  for (const Candidate& candidate : candidates) {
    total_bytes += candidate.live_bytes;
    const bool needs_more = live_bytes == 0 || (must_gain && gain_bytes < least_gain_bytes(budget));
    if (live_bytes + candidate.live_bytes > (needs_more ? room_bytes : round_bytes)) continue;
    victims.push_back(candidate.segment.id);
    live_bytes += candidate.live_bytes;
    gain_bytes += candidate.dead_bytes();
  }
  if (victims.empty() || (must_gain && gain_bytes < least_gain_bytes(budget))) return false;

  CollectResult& result = tally.result;
  const EvacuationResult done = evacuate(state_, committer_, victims, [&](std::uint64_t bytes) {
    result.moved_bytes += bytes;
    return !tally.progress ||
           tally.progress({result.moved_bytes, std::max(total_bytes, result.moved_bytes)});
  });
  for (const store::SegmentInfo& segment : done.freed) {
    result.freed_bytes += segment.footprint_bytes;
    ++result.freed_segments;
  }
  const std::size_t known_unreadable = tally.unreadable.size();
  tally.unreadable.insert(done.unreadable.begin(), done.unreadable.end());
  result.unreadable_segments = tally.unreadable.size();
  result.cancelled = done.cancelled || state_.stopping;
  return !result.cancelled && (!done.freed.empty() || tally.unreadable.size() > known_unreadable);
}

bool Collector::garbage_round(double dead_share, Tally& tally, store::SegmentId newest) {
  return round(
      [&](const Candidate& candidate) {
        return candidate.segment.id <= newest && !candidate.segment.costly_to_free &&
               candidate.dead_to(dead_share);
      },
      true, tally);
}

bool Collector::end_open_segment(const Filter& wanted) {
  if (std::ranges::none_of(survey(), [&](const Candidate& candidate) {
        return candidate.segment.open && wanted(candidate);
      })) {
    return false;
  }
  state_.log.end_segment();
  committer_.commit_and_free({});
  return true;
}

bool Collector::end_wasteful_segment(double dead_share) {
  const std::uint64_t least_bytes = least_gain_bytes(state_.budget());
  return end_open_segment([&](const Candidate& candidate) {
    return candidate.dead_to(dead_share) && candidate.dead_bytes() >= 2 * least_bytes;
  });
}

void Collector::collect_garbage(double dead_share, Tally& tally) {
  recount();
  shrink_metadata();
  committer_.sync();
  for (int pass = 0; pass < kPasses && !tally.result.cancelled; ++pass) {
    end_wasteful_segment(dead_share);
    const std::vector<store::SegmentInfo> segments = state_.log.segments();
    if (segments.empty() || !garbage_round(dead_share, tally, segments.back().id)) return;
    while (garbage_round(dead_share, tally, segments.back().id)) {
    }
  }
}

void Collector::collect_damaged(const tree::SegmentSet& also, Tally& tally) {
  const Filter is_damaged = [&](const Candidate& candidate) {
    return candidate.segment.damaged || also.contains(candidate.segment.id);
  };
  if (also.empty() && std::ranges::none_of(state_.log.segments(), &store::SegmentInfo::damaged)) {
    return;
  }
  end_open_segment(is_damaged);
  do {
    make_room_to_delete();
  } while (round(is_damaged, false, tally));
}

void Collector::merge_small_segments(Tally& tally) {
  const std::uint64_t small_bytes = state_.log.space().segment_bytes / 4;
  std::vector<std::uint64_t> sizes;
  for (const store::SegmentInfo& segment : state_.log.segments()) {
    if (segment.footprint_bytes < small_bytes && !tally.unreadable.contains(segment.id)) {
      sizes.push_back(segment.footprint_bytes);
    }
  }
  if (sizes.size() < kSmallSegmentsTolerated) return;
  // Only the smaller half, so that what one merge made is not moved again by the next.
  std::ranges::sort(sizes);
  const std::uint64_t median_bytes = sizes[sizes.size() / 2];
  round(
      [&](const Candidate& candidate) { return candidate.segment.footprint_bytes <= median_bytes; },
      false, tally);
}

void Collector::merge_small_frames(Tally& tally) {
  const store::Space space = state_.log.space();
  const std::uint64_t tolerated_bytes =
      std::max(space.used_bytes / kSmallFramesDivisor, 2 * space.segment_bytes);
  std::uint64_t small_bytes = 0;
  for (const store::SegmentInfo& segment : state_.log.segments()) {
    small_bytes += segment.small_frame_bytes;
  }
  if (small_bytes <= tolerated_bytes) return;

  // The cheapest first, and none that would move more than it rids the log of small frames.
  std::vector<Candidate> candidates = survey();
  std::erase_if(candidates, [&](const Candidate& candidate) {
    return candidate.segment.open || candidate.segment.costly_to_free || candidate.must_keep ||
           tally.unreadable.contains(candidate.segment.id) ||
           candidate.live_bytes >= candidate.segment.small_frame_bytes;
  });
  std::ranges::sort(candidates, {}, [](const Candidate& candidate) {
    return static_cast<double>(candidate.live_bytes) /
           static_cast<double>(candidate.segment.small_frame_bytes);
  });
  tree::SegmentSet victims;
  for (const Candidate& candidate : candidates) {
    if (small_bytes <= tolerated_bytes) break;
    victims.insert(candidate.segment.id);
    small_bytes -= std::min(small_bytes, candidate.segment.small_frame_bytes);
  }
  const Filter is_victim = [&](const Candidate& candidate) {
    return victims.contains(candidate.segment.id);
  };
  while (!victims.empty() && round(is_victim, false, tally)) {
  }
}

void Collector::merge_before_close() {
  if (user_revision() == 0 || !state_.log.writable()) return;
  try {
    committer_.sync();
    const std::lock_guard turn(mutex_);
    merge_small_segments(unasked_);
  } catch (const std::exception&) {
    // The last commit reports what matters, and the next mount merges again.
  }
}

void Collector::collect_old_layout(Tally& tally) {
  const Filter is_old = [&](const Candidate& candidate) {
    return candidate.segment.old_layout && !tally.unreadable.contains(candidate.segment.id);
  };
  recount();
  committer_.sync();
  end_open_segment(is_old);
  for (int stalled = 0; stalled < kStalledRounds;) {
    // Garbage in the new layout must not use up the room that the next victims need.
    make_room_to_delete();
    stalled = round(is_old, false, tally) ? 0 : stalled + 1;
    if (tally.result.cancelled || std::ranges::none_of(survey(), is_old)) return;
  }
  throw VolumeError(std::errc::no_space_on_device,
                    "there is no room to move the rest of the data into the new layout; delete "
                    "some files or free space on the members, and run the command again");
}

CollectResult Collector::collect(const CollectOptions& options) {
  state_.require_writable();
  ++ordered_collections_;
  const auto leave = [](std::atomic<int>* count) { --*count; };
  const std::unique_ptr<std::atomic<int>, decltype(leave)> ordered(&ordered_collections_, leave);
  {
    const std::lock_guard turn(mutex_);
    unasked_.unreadable.clear();
    futile_revision_.reset();
  }
  Tally tally{.progress = options.progress};
  if (options.goal == CollectOptions::Goal::kOldLayout) {
    collect_old_layout(tally);
  } else if (options.goal == CollectOptions::Goal::kDamaged) {
    collect_damaged(options.also_damaged, tally);
  } else {
    collect_garbage(kWhenOrdered, tally);
    if (!tally.result.cancelled) collect_damaged({}, tally);
    if (!tally.result.cancelled) merge_small_segments(tally);
  }
  return tally.result;
}

bool Collector::make_room(const std::function<bool(const Budget&)>& enough) {
  const std::lock_guard turn(mutex_);
  const Budget before = state_.budget();
  if (enough(before)) return true;
  if (!unasked_.unreadable.empty() && Clock::now() >= retry_unreadable_at_) {
    // The members may have been away only for a moment.
    unasked_.unreadable.clear();
    futile_revision_.reset();
    retry_unreadable_at_ = Clock::now() + kRetryUnreadableAfter;
  }
  const std::uint64_t revision = user_revision();
  if (futile_revision_ == revision && futile_capacity_bytes_ == before.capacity_bytes() &&
      ordered_collections_ == 0) {
    return false;
  }
  recount();
  std::uint64_t least_used_bytes = before.space.used_bytes;
  for (int stalled = 0; stalled < kStalledRounds && !state_.stopping;) {
    if (!garbage_round(kWhenFull, unasked_)) {
      // The garbage may be in pages that a commit replaces, or in the open segment.
      const bool had_staged = state_.budget().staged_bytes >= least_gain_bytes(before);
      if (had_staged) committer_.sync();
      if (!end_wasteful_segment(kWhenFull) && !had_staged) break;
    }
    const Budget budget = state_.budget();
    if (enough(budget)) return true;
    stalled = budget.space.used_bytes < least_used_bytes ? 0 : stalled + 1;
    least_used_bytes = std::min(least_used_bytes, budget.space.used_bytes);
  }
  const Budget after = state_.budget();
  if (enough(after)) return true;
  futile_revision_ = revision;
  futile_capacity_bytes_ = after.capacity_bytes();
  return false;
}

void Collector::make_room_to_delete() {
  const Budget budget = state_.budget();
  if (!budget.has_room_to_delete()) make_room(&Budget::has_room_to_delete);
  committer_.bound_memory(budget);
}

void Collector::note_garbage() {
  const std::lock_guard turn(mutex_);
  futile_revision_.reset();
}

void Collector::recount(std::size_t limit) {
  {
    // Others may make segments stale as fast as this counts them.
    const std::lock_guard lock(state_.mutex);
    limit = std::min(limit, state_.tree.usage().rows().size());
  }
  const auto recount_one = [&] {
    const std::optional<store::SegmentId> stale = state_.tree.usage().any_stale();
    if (!stale) return false;
    const auto count = [&] {
      state_.tree.usage().correct(*stale, state_.tree.extents().count_usage(*stale));
    };
    if (!tree::unless_lost(count)) state_.tree.usage().leave_stale(*stale);
    return true;
  };
  while (limit > 0 && state_.locked(recount_one)) --limit;
}

void Collector::shrink_metadata() {
  constexpr std::uint64_t kStepBytes = 4 * Budget::kCommitBytes;
  for (bool shrunk = true; shrunk && !state_.stopping;) {
    const Budget budget = state_.budget();
    if (budget.free_bytes() < kStepBytes) return;
    committer_.bound_memory(budget);
    shrunk = false;
    // A lost page cannot be moved, and the unused pages before it then stay.
    tree::unless_lost([&] {
      changing(state_, ChangedBy::kCollector, [&](Change& change) {
        if (!state_.tree.worth_shrinking()) return;
        state_.tree.shrink();
        change.finish();
        shrunk = true;
      });
    });
  }
}

std::uint64_t Collector::user_revision() {
  const std::lock_guard lock(state_.mutex);
  return state_.user_revision;
}

void Collector::background_step(bool idle, std::uint64_t revision,
                                const IdleWork& before_collecting) {
  if (idle && ordered_collections_ == 0) {
    // Holds no turn, and gives way as soon as a user is back.
    Tally tally{.progress = [&](const CollectProgress&) {
      return user_revision() == revision && ordered_collections_ == 0;
    }};
    {
      const std::lock_guard turn(mutex_);
      tally.unreadable = unasked_.unreadable;
    }
    before_collecting([&] { return tally.progress({}); });
    collect_garbage(kWhenIdle, tally);
    if (!tally.result.cancelled) merge_small_frames(tally);
    if (!tally.result.cancelled) merge_small_segments(tally);
    const std::lock_guard turn(mutex_);
    unasked_.unreadable.merge(tally.unreadable);
    return;
  }
  recount(kRecountsWhenBusy);
  const std::lock_guard turn(mutex_);
  const Budget budget = state_.budget();
  const bool low = budget.free_bytes() < budget.reserve_bytes() + 2 * budget.space.segment_bytes;
  // An ordered collection may be rate-limited, so its half-empty victims are left to it.
  const double usual_share = ordered_collections_ > 0 ? kWhollyDead : kWhenBusy;
  garbage_round(low && ordered_collections_ == 0 ? kWhenLow : usual_share, unasked_);
  if (ordered_collections_ > 0) return;
  merge_small_frames(unasked_);
  merge_small_segments(unasked_);
}

void Collector::run(const IdleWork& before_collecting) {
  std::uint64_t settled_revision = 0;
  bool failing = false;
  std::unique_lock lock(state_.mutex);
  while (!state_.stopping) {
    if (state_.user_revision == settled_revision) {
      state_.wait_for_change(lock);
      continue;
    }
    if (state_.wake.wait_for(lock, kTick, [&] { return state_.stopping.load(); })) return;
    const std::uint64_t revision = state_.user_revision;
    const bool idle = Clock::now() - state_.schedule.last_change_time() >= kIdleAfter;
    lock.unlock();
    if (state_.log.writable()) {
      const bool undisturbed = ordered_collections_ == 0;
      try {
        background_step(idle, revision, before_collecting);
        failing = false;
      } catch (const std::exception& error) {
        if (!std::exchange(failing, true) && !state_.stopping) {
          state_.warn(std::string("collection stopped: ") + error.what());
        }
      }
      if (idle && undisturbed && ordered_collections_ == 0) settled_revision = revision;
    }
    lock.lock();
  }
}

}  // namespace regenfs::volume
