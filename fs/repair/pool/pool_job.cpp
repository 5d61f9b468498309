#include "fs/repair/pool/pool_job.h"

#include <algorithm>
#include <ctime>

#include "fs/repair/pool/slow_members.h"

namespace regenfs::repair {
namespace {

using store::CountedSegment;
using store::CountedShard;
using State = CountedShard::State;

// A volume in use keeps making new work, so the rounds need a bound.
constexpr int kMaxRounds = 16;
// A spread that writes less than this is over too soon for it to matter which members are slow.
constexpr std::uint64_t kLongSpreadBytesPerMember = std::uint64_t{32} << 20;

}  // namespace

PoolJob::PoolJob(store::Maintenance& store, Settings settings)
    : store_(store),
      pool_(store),
      settings_(std::move(settings)),
      runner_(
          store, settings_.limit_rate, settings_.helpers,
          [this](const ShardTask& task, const Target& target, bool installed) {
            book(task, target, installed);
          },
          [this] {
            return !settings_.progress ||
                   settings_.progress({runner_.done_bytes(), total_bytes_, records()});
          }),
      started_at_(std::time(nullptr)) {
  settings_.rules.margin_bytes = pool_.full_shard_bytes() / 2;
}

PoolJob::~PoolJob() { pool_.forget_leaving(); }

ShardPlan PoolJob::run(Planner planner) {
  ShardPlan plan;
  bool got_somewhere = true;
  for (int round = 0; !runner_.stopped(); ++round) {
    census_ = pool_.census();
    // An open segment is closed only if that may be of use, since each time costs a small segment.
    const bool open_matters =
        std::ranges::any_of(census_.segments, [&](const CountedSegment& segment) {
          return segment.open && (round == 0 || !segment.complete() ||
                                  std::ranges::any_of(settings_.rules.leaving, [&](int number) {
                                    return segment.has_shard_on(number);
                                  }));
        });
    if (round == 0 || open_matters) {
      pool_.close_open_segments(settings_.commit, settings_.rules.leaving);
      if (round == 0) pool_.remove_temporary_shards();
      census_ = pool_.census();
    }
    if (tidy()) census_ = pool_.census();
    plan = make_plan(planner, round == 0);
    if (plan.tasks.empty() || !got_somewhere || round == kMaxRounds) break;
    total_bytes_ = runner_.done_bytes() + plan.bytes();
    const std::size_t current_before = store_.view()->current.size();
    // A member that was dropped, or a segment that was freed, makes the next plan a different one.
    got_somewhere = runner_.run(plan.tasks) > 0 || store_.view()->current.size() < current_before ||
                    std::ranges::any_of(plan.tasks, [&](const ShardTask& task) {
                      return !store_.has_segment(task.segment.id);
                    });
  }
  return plan;
}

ShardPlan PoolJob::make_plan(Planner planner, bool first) {
  PlanRules& rules = settings_.rules;
  const store::ViewRef view = store_.view();
  for (const CountedSegment& segment : census_.segments) {
    const std::uint32_t layout = segment.record.layout;
    if (!rules.help_costs.contains(layout)) {
      rules.help_costs[layout] = HelpCost::of(*view->layout(layout)->code);
    }
  }
  ShardPlan plan = planner(census_, rules);
  if (!first || !rules.evens_load || !store_.options().threads || settings_.limit_rate != 0 ||
      plan.bytes() < kLongSpreadBytesPerMember * view->current.size()) {
    return plan;
  }
  rules.slow = find_slow_members(store_, census_);
  return rules.slow.empty() ? plan : planner(census_, rules);
}

bool PoolJob::tidy() {
  bool changed = false;
  for (const CountedSegment& segment : census_.segments) {
    if (segment.open || (segment.complete() && std::ssize(segment.shards) == segment.n)) continue;
    for (int slot = 0; slot < segment.n && !runner_.stopped(); ++slot)
      changed = tidy_slot(segment, slot) || changed;
  }
  return changed;
}

bool PoolJob::tidy_slot(const CountedSegment& segment, int slot) {
  std::vector<CountedShard> copies = segment.shards;
  std::erase_if(copies, [slot](const CountedShard& shard) {
    return std::cmp_not_equal(+shard.copy.slot, slot);
  });
  if (copies.empty() || (copies.size() == 1 && copies[0].state != State::kSuspect)) return false;
  std::ranges::stable_sort(copies, {}, [&](const CountedShard& shard) {
    return std::pair(settings_.rules.leaving.contains(shard.copy.member), shard.state);
  });
  // The copy that stays is read from its disk first. It may be one that a killed job never synced.
  const auto kept = std::ranges::find_if(copies, [&](const CountedShard& shard) {
    const std::pair<store::SegmentId, int> key(segment.record.id, +shard.copy.member);
    if (shard.state == State::kShort || found_bad_.contains(key)) return false;
    if (runner_.verify(shard.copy, segment.record)) return true;
    found_bad_.insert(key);
    return false;
  });
  if (kept == copies.end()) return true;
  for (const CountedShard& shard : copies) {
    if (&shard != &*kept) pool_.remove_copy(shard.copy, segment.record.id);
  }
  return true;
}

Record& PoolJob::record_of(int number) {
  const auto [found, fresh] = records_.try_emplace(number);
  if (fresh) {
    found->second.member = number;
    found->second.path = store_.member(number).location;
    found->second.total.code = store_.view()->layouts.newest()->code->spec();
  }
  return found->second;
}

std::vector<Record> PoolJob::records() const {
  std::vector<Record> all;
  for (const auto& [number, record] : records_) {
    all.push_back(record);
    all.back().time = started_at_;
    all.back().seconds =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }
  return all;
}

void PoolJob::book(const ShardTask& task, const Target& target, bool installed) {
  if (installed) {
    if (target.record.lost_frames == 0) found_bad_.erase({task.segment.id, target.number});
    ++moved_shards_;
    moved_bytes_ += task.segment.shard_bytes;
  }
  if (task.source) return;
  const int spread = settings_.spread_member;
  Record& record = record_of(spread != 0 ? spread : target.number);
  add_figures(record, target.record);
  if (spread == 0) return;
  // A spread has one line for all its targets, which therefore shares with no other.
  record.shared_with.clear();
  record.shared_bytes = 0;
  if (target.record.total.rebuilt_bytes == 0) return;
  auto entry = std::ranges::lower_bound(record.targets, target.number, {}, &TargetTraffic::member);
  if (entry == record.targets.end() || entry->member != target.number)
    entry = record.targets.insert(entry, {target.number});
  entry->rebuilt_bytes += target.record.total.rebuilt_bytes;
}

void PoolJob::conclude(const std::set<int>& emptied, const std::set<int>& retired) {
  pool_.conclude(runner_.findings(), emptied, retired);
}

}  // namespace regenfs::repair
