#include "fs/repair/pool/pool_repair.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/repair/choose_targets.h"
#include "fs/repair/pool/pool_job.h"

namespace regenfs::repair {
namespace {

using store::CountedSegment;
using store::PoolCensus;
using store::StoreError;

std::set<int> members_away(const PoolCensus& census, bool only_voters) {
  std::set<int> away;
  for (const auto& [number, member] : census.members) {
    if (!member.current && (member.votes || !only_voters)) away.insert(number);
  }
  return away;
}

// Whether a slot lacks a sound copy, or has more than one copy.
bool needs_work(const PoolCensus& census) {
  return std::ranges::any_of(census.segments, [](const CountedSegment& segment) {
    return !segment.complete() || std::ssize(segment.shards) != segment.n;
  });
}

// Whether another member holds the slot of the segment that this one does.
bool is_duplicate(const store::MembershipView& view, store::SegmentId segment, int number) {
  const std::vector<store::ShardCopy> copies = view.pool->shards->copies(segment);
  const auto own =
      std::ranges::find_if(copies, [&](store::ShardCopy copy) { return copy.member == number; });
  return own != copies.end() && std::ranges::any_of(copies, [&](store::ShardCopy other) {
           return other.member != number && other.slot == own->slot &&
                  view.is_current(other.member);
         });
}

// A shard that was being written when its member left may have holes at any length. One that has
// been rebuilt elsewhere has lain unchecked since, and must not be read in place of the new copy.
void note_doubts(store::Maintenance& store, const Target& target) {
  const store::ViewRef view = store.view();
  for (const auto& [shard, bytes] : target.shards) {
    const store::SegmentId segment = member::segment_of(shard);
    if (!member::is_temporary(shard) &&
        (segment >= target.trusted_until.segment || target.suspect.contains(segment) ||
         is_duplicate(*view, segment, target.number))) {
      store::PoolMaintenance(store).note_doubtful(segment, target.number);
    }
  }
}

void bring_back(store::Maintenance& store, std::vector<Target>& targets) {
  store::RepairConclusion conclusion;
  for (Target& target : targets) {
    if (target.failed()) continue;
    if (!target.candidate) {
      if (target.bad_label) conclusion.bad_labels.push_back(target.handle);
      continue;
    }
    try {
      target.joiner = store.admit(target.number, std::move(*target.candidate), target.shards,
                                  target.trusted_until);
    } catch (const StoreError& error) {
      target.fail(error.what());
      continue;
    }
    target.handle = target.joiner->handle();
    note_doubts(store, target);
    conclusion.complete.push_back(target.joiner.get());
  }
  std::string refusal;
  try {
    store.conclude_repair(conclusion);
  } catch (const StoreError& error) {
    refusal = error.what();
  }
  for (Target& target : targets) {
    target.joiner.reset();
    const store::MemberInfo info = store.member(target.number);
    if (!info.current()) target.fail(refusal.empty() ? info.detail : refusal);
  }
}

// Why some segments are still incomplete; empty if none is.
std::string what_is_left(const PoolJob& job, const ShardPlan& rest) {
  std::uint64_t unreadable = 0;
  std::uint64_t open = 0;
  for (const CountedSegment& segment : job.census().segments) {
    if (segment.complete()) continue;
    unreadable += store::size_of(segment.present) < segment.k ? 1 : 0;
    open += segment.open ? 1 : 0;
  }
  if (unreadable > 0) {
    return fmt::format(
        "{} segments have too few shards left to be rebuilt. Bring back the members that "
        "are away; if they are lost for good, run `regenfs salvage`",
        unreadable);
  }
  if (!rest.tasks.empty()) return job.runner().problem();
  if (rest.homeless_shards > 0) {
    return fmt::format(
        "{} shards have no place: each needs a member with room that holds no other shard "
        "of its segment. Delete files, or run `regenfs add`",
        rest.homeless_shards);
  }
  return open > 0 ? "the segment being written lacks shards; run the repair again" : "";
}

void check_spread(store::Maintenance& store, const RepairOptions& options) {
  if (options.member || options.to) {
    throw StoreError(StoreError::Kind::kUsage,
                     "--spread rebuilds whatever is missing, and takes no --member or --to");
  }
  if (store.options().access != store::Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kUsage,
                     "the volume is mounted read-only; unmount it, and then repair");
  }
  store.find_bad_labels();  // Notices the members that are gone.
  // An epoch gives up the commit that waits for members which are away.
  if (options.force && !store.writable() && !store.awaited_members().empty())
    store::PoolMaintenance(store).conclude({});
  if (!store.writable()) throw StoreError(StoreError::Kind::kUnavailable, store.view()->shortage);
}

}  // namespace

RepairOutcome repair_pool(store::Maintenance& store, const RepairOptions& options) {
  store::PoolMaintenance pool(store);
  if (options.spread) check_spread(store, options);
  std::vector<Target> targets =
      options.spread ? std::vector<Target>() : choose_targets(store, options);
  const PoolCensus before = pool.census();
  const std::set<int> unspread = members_away(before, true);
  const bool nothing_to_do =
      options.returning_only || (!needs_work(before) && (!options.spread || unspread.empty()));
  if (targets.empty() && nothing_to_do) return {};
  if (options.on_start) options.on_start();
  if (options.to && options.on_move) options.on_move();

  PoolJob::Settings settings{.limit_rate = options.limit_rate,
                             .helpers = options.helpers,
                             .progress = options.progress,
                             .commit = options.commit};
  bring_back(store, targets);
  std::set<int> still_away = unspread;
  for (const Target& target : targets) {
    if (target.failed()) continue;
    still_away.erase(target.number);
    if (target.candidate) settings.rules.preferred.insert(target.number);
    // Naming a member that is up to date has all its shards verified.
    for (const CountedSegment& segment : before.segments) {
      if (options.member && !target.candidate && !segment.open &&
          segment.has_shard_on(target.number)) {
        pool.note_doubtful(segment.record.id, target.number);
      }
    }
  }
  // The share of a member that is away goes to the others only on order.
  settings.rules.only_preferred = !options.spread && !still_away.empty();
  settings.rules.evens_load = options.spread;
  if (options.spread) {
    const std::set<int> away = unspread.empty() ? members_away(before, false) : unspread;
    settings.spread_member = away.empty() ? 0 : *away.begin();
  }

  PoolJob job(store, settings);
  for (const Target& target : targets) job.record_of(target.number) = target.record;
  if (settings.spread_member != 0) job.record_of(settings.spread_member);
  std::string problem;
  try {
    if (store.writable()) {
      ShardPlan rest = job.run(plan_rebuilds);
      if (settings.rules.only_preferred) rest.homeless_shards = 0;
      if (!job.runner().stopped()) problem = what_is_left(job, rest);
      const bool complete = !job.runner().stopped() &&
                            std::ranges::all_of(job.census().segments, &CountedSegment::complete);
      // New segments would lack a slot for as long as fewer than n members are left.
      const store::ViewRef view = store.view();
      const bool wide_enough = std::ssize(view->current) >= view->layouts.newest()->code->n();
      job.conclude(complete && wide_enough && options.spread ? members_away(job.census(), true)
                                                             : std::set<int>());
      if (complete && members_away(job.census(), false).empty() && job.runner().lost().empty()) {
        store.options().announce(store::Event::Kind::kHealed,
                                 targets.empty() ? 0 : targets.front().number,
                                 "the pool is repaired; every member is up to date");
      }
    } else {
      problem = store.view()->shortage;
    }
  } catch (const StoreError& error) {
    problem = error.what();
  }
  store.record_what_is_left();

  RepairOutcome outcome{job.records(), job.runner().lost()};
  if (outcome.records.empty() && !problem.empty())
    throw StoreError(StoreError::Kind::kUnavailable, problem);
  for (Record& record : outcome.records) {
    if (record.result == Result::kFailed) continue;
    const store::MemberInfo info = store.member(record.member);
    record.error =
        record.member == settings.spread_member || info.current() ? problem : info.detail;
    if (record.lost_frames > 0) {
      record.error = fmt::format(
          "{} of its frames had more damage than the code can cover; all else was rebuilt",
          record.lost_frames);
    }
    record.result = !record.error.empty()    ? Result::kFailed
                    : job.runner().stopped() ? Result::kInterrupted
                                             : Result::kOk;
  }
  return outcome;
}

}  // namespace regenfs::repair
