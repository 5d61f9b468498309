#include "fs/repair/pool/shard_plan.h"

#include <algorithm>
#include <map>
#include <tuple>

namespace regenfs::repair {
namespace {

using store::CountedSegment;
using store::CountedShard;
using store::PoolCensus;
using State = CountedShard::State;

// About this much of a hard disk's time goes on seeks, when it reads single symbols.
constexpr double kSeekShare = 0.43;

// Keeps track of the members' room and work while tasks are added.
class ShardPlanner {
 public:
  ShardPlanner(const PoolCensus& census, const PlanRules& rules)
      : rules_(rules), members_(census.members) {
    for (const auto& [number, member] : members_) {
      if (!member.current || rules.leaving.contains(number)) continue;
      takers_.push_back(number);
      sizes_.push_back({member.stored_bytes + member.free_bytes, member.domain});
    }
  }

  const std::vector<int>& takers() const { return takers_; }
  const std::vector<store::MemberRoom>& sizes() const { return sizes_; }
  std::uint64_t stored_bytes(int number) const { return members_.at(number).stored_bytes; }
  double work(int number) { return work_[number]; }
  // Returns the load that this puts on the member, which is more if it is slow.
  double add_work(int number, double bytes) {
    const auto slow = rules_.slow.find(number);
    const double load = bytes * (slow == rules_.slow.end() ? 1 : slow->second);
    work_[number] += load;
    return load;
  }

  bool has_room(int number, const CountedSegment& segment) const {
    return members_.at(number).free_bytes >= segment.record.shard_bytes + rules_.margin_bytes;
  }

  // How many of the segment's shards the member's domain holds, apart from that on `except`.
  int in_domain_of(int number, const CountedSegment& segment, int except) const {
    const std::string& domain = members_.at(number).domain;
    return static_cast<int>(std::ranges::count_if(segment.shards, [&](const CountedShard& shard) {
      const int holder = shard.copy.member;
      return !domain.empty() && holder != except && !rules_.leaving.contains(holder) &&
             members_.at(holder).domain == domain;
    }));
  }

  int domain_limit(const CountedSegment& segment) {
    const auto [found, fresh] = limits_.try_emplace(segment.record.layout);
    if (fresh) found->second = store::most_per_domain(sizes_, segment.n, segment.k);
    return found->second;
  }

  // The members that may take one more shard of the segment, which `source` gives up if it is not
  // 0.
  std::vector<int> candidates(const CountedSegment& segment, int source, bool within_limit) {
    std::vector<int> found = takers_;
    std::erase_if(found, [&](int number) {
      return segment.has_shard_on(number) || !has_room(number, segment) ||
             (within_limit && in_domain_of(number, segment, source) >= domain_limit(segment));
    });
    return found;
  }

  int best_of(const std::vector<int>& found, const CountedSegment& segment, int source) {
    std::uint64_t most_free = 0;
    for (const int number : found) most_free = std::max(most_free, members_.at(number).free_bytes);
    return *std::ranges::min_element(found, {}, [&](int number) {
      const store::CountedMember& member = members_.at(number);
      const double fullness = static_cast<double>(member.stored_bytes) /
                              static_cast<double>(member.stored_bytes + member.free_bytes);
      // A member that is nearly full is kept for the shards that can go nowhere else.
      return std::tuple(!rules_.preferred.contains(number), in_domain_of(number, segment, source),
                        rules_.slow.contains(number), member.free_bytes < most_free / 8,
                        rules_.evens_load ? work_[number] : 0, fullness);
    });
  }

  void take(int number, int slot, CountedSegment& segment) {
    store::CountedMember& member = members_.at(number);
    member.free_bytes -= segment.record.shard_bytes;
    member.stored_bytes += segment.record.shard_bytes;
    segment.shards.push_back({store::ShardCopy::of(number, slot)});
  }

  // The room that the source gets back is not counted on, since tasks run in any order.
  ShardTask move(store::ShardCopy source, int to, CountedSegment& segment) {
    std::erase_if(segment.shards,
                  [&](const CountedShard& shard) { return shard.copy.member == source.member; });
    members_.at(source.member).stored_bytes -= segment.record.shard_bytes;
    take(to, source.slot, segment);
    ShardTask task{segment.record, {{static_cast<int>(source.slot), to}}, source};
    for (const int number : {static_cast<int>(source.member), to}) {
      task.loads[number] = add_work(number, static_cast<double>(task.bytes()));
    }
    return task;
  }

 private:
  const PlanRules& rules_;
  std::map<int, store::CountedMember> members_;
  std::vector<int> takers_;
  std::vector<store::MemberRoom> sizes_;
  std::map<int, double> work_;
  std::map<std::uint32_t, int> limits_;
};

// The shard's slot has no other copy. One that has is left to the removal of duplicates.
bool is_only_sound_copy(const CountedShard& shard, const CountedSegment& segment) {
  return shard.state == State::kSound &&
         std::ranges::count_if(segment.shards, [&](const CountedShard& other) {
           return other.copy.slot == shard.copy.slot;
         }) == 1;
}

std::optional<ShardTask::Output> place_rebuilt(ShardPlanner& planner, CountedSegment& segment,
                                               int slot, const PlanRules& rules) {
  for (const CountedShard& shard : segment.shards) {
    const int holder = shard.copy.member;
    if (std::cmp_equal(+shard.copy.slot, slot) && !rules.leaving.contains(holder) &&
        planner.has_room(holder, segment)) {
      return ShardTask::Output{slot, holder, true};
    }
  }
  // A shard in a domain that has its share already protects no less than no shard at all.
  for (const bool within_limit : {true, false}) {
    std::vector<int> found = planner.candidates(segment, 0, within_limit);
    if (rules.only_preferred)
      std::erase_if(found, [&](int number) { return !rules.preferred.contains(number); });
    if (found.empty()) continue;
    const int target = planner.best_of(found, segment, 0);
    planner.take(target, slot, segment);
    return ShardTask::Output{slot, target};
  }
  return std::nullopt;
}

HelpCost help_cost(const CountedSegment& segment, const PlanRules& rules) {
  const auto found = rules.help_costs.find(segment.record.layout);
  return found == rules.help_costs.end() ? HelpCost{segment.k, 1} : found->second;
}

// Adds to each holder's work what it will do for this segment on average, or with a `sign` of -1
// takes that back.
void expect_help(ShardPlanner& planner, const CountedSegment& segment, HelpCost cost, int sign) {
  for (const CountedShard& shard : segment.shards) {
    const double chance = std::min(1.0, cost.helpers / static_cast<double>(segment.shards.size()));
    planner.add_work(shard.copy.member, sign * chance * cost.load_per_byte *
                                            static_cast<double>(segment.record.shard_bytes));
  }
}

void choose_helpers(ShardPlanner& planner, const CountedSegment& segment, HelpCost cost,
                    ShardTask& task) {
  expect_help(planner, segment, cost, -1);
  for (const CountedShard& shard : segment.shards) {
    if (shard.state == State::kSound) task.helpers.push_back(shard.copy.member);
  }
  std::ranges::stable_sort(task.helpers, {}, [&](int number) { return planner.work(number); });
  task.helpers.resize(std::min<std::size_t>(task.helpers.size(), cost.helpers));
  task.reads_whole_shards = cost.load_per_byte >= 1 || std::ssize(task.helpers) < cost.helpers;
  const auto bytes = static_cast<double>(segment.record.shard_bytes);
  for (const int number : task.helpers) {
    // The first also reads the headers, unless all read their whole shards.
    const bool scans = number == task.helpers.front() && !task.reads_whole_shards;
    task.loads[number] =
        planner.add_work(number, bytes * cost.load_per_byte * (scans ? 1 + kSeekShare : 1));
  }
}

// How many bytes each member holds above its fair share.
std::map<int, double> excess_of_each(const PoolCensus& census, ShardPlanner& planner) {
  std::map<int, double> excess;
  std::map<std::uint32_t, std::vector<double>> shares_by_layout;
  for (const int number : planner.takers())
    excess[number] = static_cast<double>(planner.stored_bytes(number));
  for (const CountedSegment& segment : census.segments) {
    std::vector<double>& shares = shares_by_layout[segment.record.layout];
    if (shares.empty())
      shares = store::fair_shares(planner.sizes(), segment.n, planner.domain_limit(segment));
    for (std::size_t i = 0; i < shares.size(); ++i) {
      excess[planner.takers()[i]] -=
          shares[i] * static_cast<double>(segment.record.shard_bytes * segment.shards.size()) /
          segment.n;
    }
  }
  return excess;
}

}  // namespace

HelpCost HelpCost::of(const codec::Code& code) {
  return {code.d(), std::min(1.0, code.read_ratio() / code.d() / (1 - kSeekShare))};
}

std::uint64_t ShardPlan::bytes() const {
  std::uint64_t total = 0;
  for (const ShardTask& task : tasks) total += task.bytes();
  return total;
}

ShardPlan plan_rebuilds(const PoolCensus& census, const PlanRules& rules) {
  ShardPlanner planner(census, rules);
  std::vector<CountedSegment> incomplete;
  for (const CountedSegment& segment : census.segments) {
    if (segment.open || segment.complete() || store::size_of(segment.present) < segment.k) continue;
    incomplete.push_back(segment);
    expect_help(planner, segment, help_cost(segment, rules), 1);
  }
  std::ranges::stable_sort(incomplete, {}, [](const CountedSegment& segment) {
    return store::size_of(segment.slots()) - segment.k;
  });

  ShardPlan plan;
  for (CountedSegment& segment : incomplete) {
    ShardTask task{segment.record};
    const store::NodeSet sound = segment.slots();
    task.can_lose = store::size_of(sound) - segment.k;
    choose_helpers(planner, segment, help_cost(segment, rules), task);
    for (int slot = 0; slot < segment.n; ++slot) {
      if (store::has(sound, slot)) continue;
      if (const auto output = place_rebuilt(planner, segment, slot, rules)) {
        task.outputs.push_back(*output);
        task.loads[output->member] +=
            planner.add_work(output->member, static_cast<double>(segment.record.shard_bytes));
      } else {
        ++plan.homeless_shards;
      }
    }
    if (!task.outputs.empty()) plan.tasks.push_back(std::move(task));
  }
  return plan;
}

ShardPlan plan_drain(const PoolCensus& census, const PlanRules& rules) {
  ShardPlanner planner(census, rules);
  ShardPlan plan;
  for (const CountedSegment& counted : census.segments) {
    CountedSegment segment = counted;
    for (const CountedShard& shard : counted.shards) {
      if (segment.open || !rules.leaving.contains(shard.copy.member) ||
          !is_only_sound_copy(shard, counted))
        continue;
      const std::vector<int> found = planner.candidates(segment, shard.copy.member, true);
      if (found.empty()) {
        ++plan.homeless_shards;
      } else {
        plan.tasks.push_back(
            planner.move(shard.copy, planner.best_of(found, segment, shard.copy.member), segment));
      }
    }
  }
  return plan;
}

ShardPlan plan_balance(const PoolCensus& census, const PlanRules& rules) {
  ShardPlanner planner(census, rules);
  std::map<int, double> excess = excess_of_each(census, planner);
  ShardPlan plan;
  const bool all_current = std::ranges::all_of(
      census.members, [](const auto& numbered) { return numbered.second.current; });
  for (const CountedSegment& counted : census.segments) {
    // The member that lost a shard looks like a free place for its segment, and is the worst one.
    if (counted.open || (all_current && !counted.complete())) continue;
    CountedSegment segment = counted;
    const auto bytes = static_cast<double>(segment.record.shard_bytes);
    std::vector<CountedShard> sources = counted.shards;
    std::ranges::stable_sort(sources, std::greater{},
                             [&](const CountedShard& shard) { return excess[shard.copy.member]; });
    for (const CountedShard& shard : sources) {
      const int from = shard.copy.member;
      if (!is_only_sound_copy(shard, counted)) continue;
      const int beside_source = planner.in_domain_of(from, segment, from);
      const bool crowded = beside_source >= planner.domain_limit(segment);
      if (!crowded && excess[from] <= 0) continue;
      std::vector<int> found = planner.candidates(segment, from, true);
      // A move must not let fewer domains fail than before.
      int most_in_a_domain = 1;
      for (const CountedShard& other : segment.shards) {
        most_in_a_domain =
            std::max(most_in_a_domain, planner.in_domain_of(other.copy.member, segment, 0));
      }
      std::erase_if(found, [&](int to) {
        // A member that is giving up another shard of this segment still has it.
        return counted.has_shard_on(to) ||
               planner.in_domain_of(to, segment, from) >= most_in_a_domain;
      });
      if (found.empty()) {
        plan.homeless_shards += crowded ? 1 : 0;
        continue;
      }
      const int to =
          *std::ranges::min_element(found, {}, [&](int number) { return excess[number]; });
      if (!crowded && (excess[to] >= 0 || excess[from] - excess[to] <= 1.01 * bytes)) continue;
      excess[from] -= bytes;
      excess[to] += bytes;
      plan.tasks.push_back(planner.move(shard.copy, to, segment));
    }
  }
  return plan;
}

}  // namespace regenfs::repair
