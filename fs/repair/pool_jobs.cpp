#include "fs/repair/pool_jobs.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/repair/pool/pool_job.h"

namespace regenfs::repair {
namespace {

using store::CountedSegment;
using store::PoolCensus;
using store::StoreError;

[[noreturn]] void refuse_move(const std::string& why) {
  throw StoreError(StoreError::Kind::kUsage, why);
}

void require_writable(store::Maintenance& store) {
  if (store.options().access != store::Access::kReadWrite)
    refuse_move("the volume is mounted read-only; unmount it first");
  if (!store.writable()) throw StoreError(StoreError::Kind::kReadOnly, store.view()->shortage);
}

PoolJob::Settings settings_for(const MoveOptions& options) {
  return {.limit_rate = options.limit_rate, .progress = options.progress, .commit = options.commit};
}

// The census as it will be once the open segments are closed.
PoolCensus census_to_plan_from(store::Maintenance& store) {
  store.find_bad_labels();  // Notices the members that are gone.
  PoolCensus census = store::PoolMaintenance(store).census();
  for (CountedSegment& segment : census.segments) segment.open = false;
  return census;
}

void add_to_estimate(MoveOutcome& outcome, const ShardPlan& plan) {
  for (const ShardTask& task : plan.tasks) outcome.moved_shards += task.outputs.size();
  outcome.moved_bytes += plan.bytes();
}

MoveOutcome outcome_of(const PoolJob& job, const std::string& problem) {
  MoveOutcome outcome{.finished = problem.empty() && !job.runner().stopped(),
                      .problem = job.runner().stopped() ? "" : problem,
                      .moved_shards = job.moved_shards(),
                      .moved_bytes = job.moved_bytes(),
                      .records = job.records(),
                      .lost = job.runner().lost()};
  for (Record& record : outcome.records) {
    record.error = outcome.problem;
    record.result = outcome.finished          ? Result::kOk
                    : outcome.problem.empty() ? Result::kInterrupted
                                              : Result::kFailed;
  }
  return outcome;
}

// Returns what would be moved.
MoveOutcome check_removal(store::Maintenance& store, const PoolCensus& census,
                          const PlanRules& rules) {
  std::size_t staying = 0;
  for (const auto& [number, member] : census.members)
    staying += member.current && !rules.leaving.contains(number) ? 1 : 0;
  const store::ViewRef view = store.view();
  for (const store::LayoutRef& layout : view->layouts) {
    if (std::cmp_less(staying, layout->code->n())) {
      refuse_move(fmt::format(
          "that would leave {} up-to-date members, and {} needs {}. Add a member first, or "
          "narrow the code with `regenfs reshape`",
          staying, layout->code->spec(), layout->code->n()));
    }
  }
  PoolCensus after = census;
  const ShardPlan rebuilds = plan_rebuilds(census, rules);
  for (const ShardTask& task : rebuilds.tasks) {
    CountedSegment& segment =
        *std::ranges::lower_bound(after.segments, task.segment.id, {},
                                  [](const CountedSegment& one) { return one.record.id; });
    for (const ShardTask::Output& output : task.outputs) {
      if (output.replaces) continue;
      after.members[output.member].free_bytes -= task.segment.shard_bytes;
      segment.shards.push_back({store::ShardCopy::of(output.member, output.slot)});
    }
  }
  const ShardPlan moves = plan_drain(after, rules);
  if (const std::uint64_t homeless = rebuilds.homeless_shards + moves.homeless_shards;
      homeless > 0) {
    refuse_move(fmt::format(
        "the data would not fit: {} shards would have no member with room that holds no other "
        "shard of their segment. Delete files and run `regenfs gc`, or add a member first",
        homeless));
  }
  MoveOutcome estimate{.finished = true};
  add_to_estimate(estimate, rebuilds);
  add_to_estimate(estimate, moves);
  return estimate;
}

// Why the members cannot leave yet; empty if they can.
std::string obstacle_to_removal(const PoolJob& job, const std::set<int>& leaving) {
  const bool one_is_away = std::ranges::any_of(
      leaving, [&](int number) { return !job.census().members.at(number).current; });
  for (const CountedSegment& segment : job.census().segments) {
    // Nothing tells which of the missing shards a member that is away holds, so none may be
    // missing.
    const bool needed =
        (one_is_away && !segment.complete()) ||
        std::ranges::any_of(leaving, [&](int number) { return segment.has_shard_on(number); });
    if (!needed) continue;
    if (store::size_of(segment.present) < segment.k) {
      return "some segments have too few shards left to be rebuilt. Bring back the members that "
             "are away; "
             "if they are lost for good, run `regenfs salvage` first";
    }
    if (!job.runner().problem().empty()) return job.runner().problem();
    return segment.open ? "the segment being written could not be closed; run the command again"
                        : "the other members have run out of room; delete files, or add a member, "
                          "and run the command again";
  }
  return {};
}

}  // namespace

MoveOutcome remove_members(store::Store& volume, const std::vector<int>& members,
                           const MoveOptions& options) {
  store::Maintenance store = volume.maintenance();
  if (!store.view()->pool) {
    refuse_move(
        "the volume is no pool, so its code needs every member. Add a member first, or narrow the "
        "code "
        "with `regenfs reshape --remove`");
  }
  PoolJob::Settings settings = settings_for(options);
  const PoolCensus census = census_to_plan_from(store);
  std::vector<std::string> locations;
  for (const int number : members) {
    if (!census.members.contains(number)) refuse_move(fmt::format("there is no member {}", number));
    if (!settings.rules.leaving.insert(number).second)
      refuse_move(fmt::format("member {} is named twice", number));
    locations.push_back(store.member(number).location);
    if (!census.members.at(number).current && settings.spread_member == 0)
      settings.spread_member = number;
  }
  if (members.empty()) refuse_move("no member to remove is given");
  settings.rules.margin_bytes = store::PoolMaintenance(store).full_shard_bytes() / 2;
  MoveOutcome estimate = check_removal(store, census, settings.rules);
  if (options.dry_run) return estimate;
  require_writable(store);

  PoolJob job(store, settings);
  std::string problem;
  bool removed = false;
  try {
    // A leaving member that dies on the way leaves its other shards to be rebuilt.
    for (const PoolJob::Planner planner : {plan_rebuilds, plan_drain, plan_rebuilds})
      job.run(planner);
    if (!job.runner().stopped()) problem = obstacle_to_removal(job, settings.rules.leaving);
    removed = !job.runner().stopped() && problem.empty();
    job.conclude({}, removed ? settings.rules.leaving : std::set<int>());
  } catch (const StoreError& error) {
    problem = error.what();
    removed = false;
  }
  store.record_what_is_left();
  MoveOutcome outcome = outcome_of(job, problem);
  if (removed) outcome.released = std::move(locations);
  return outcome;
}

MoveOutcome balance(store::Store& volume, const MoveOptions& options) {
  store::Maintenance store = volume.maintenance();
  MoveOutcome estimate{.finished = true};
  if (!store.view()->pool) return estimate;
  const PlanRules rules{.margin_bytes = store::PoolMaintenance(store).full_shard_bytes() / 2};
  const PoolCensus census = census_to_plan_from(store);
  if (options.dry_run) {
    add_to_estimate(estimate, plan_balance(census, rules));
    return estimate;
  }
  require_writable(store);

  PoolJob job(store, settings_for(options));
  std::string problem;
  try {
    const ShardPlan rest = job.run(plan_balance);
    if (!rest.tasks.empty()) {
      problem = job.runner().problem().empty() ? "the members keep changing; run the command again"
                                               : job.runner().problem();
    } else if (rest.homeless_shards > 0) {
      problem = fmt::format(
          "{} shards are in a domain that holds too many of their segment, and no other "
          "domain has room for them",
          rest.homeless_shards);
    }
    job.conclude();
  } catch (const StoreError& error) {
    problem = error.what();
  }
  store.record_what_is_left();
  return outcome_of(job, problem);
}

}  // namespace regenfs::repair
