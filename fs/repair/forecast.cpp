#include "fs/repair/forecast.h"

#include "fs/repair/choose_targets.h"
#include "fs/store/pool_maintenance.h"

namespace regenfs::repair {
namespace {

using Work = MemberForecast::Work;

Work work_on(const Target& target) {
  if (target.successor) return Work::kCopy;
  if (target.in_place()) return target.failed() ? Work::kRebuild : Work::kMend;
  return target.candidate->label() ? Work::kCatchUp : Work::kRebuild;
}

std::uint64_t doubtful_bytes(const store::Maintenance& store, const Target& target) {
  const store::ViewRef view = store.view();
  std::uint64_t bytes = 0;
  for (const store::SegmentRecord& segment : store.segments_before(store.sent_end())) {
    if (view->layout(segment.layout)->placement.includes(target.number)) {
      bytes += segment.shard_bytes - target.trusted_bytes(segment);
    }
  }
  return bytes;
}

void add_pool(store::Maintenance& store, const RepairOptions& options, RepairForecast& forecast) {
  const store::PoolCensus census = store::PoolMaintenance(store).census();
  for (const auto& [number, member] : census.members) {
    if (options.spread && !member.current && member.votes) {
      forecast.members.push_back({number, store.member(number).location, Work::kSpread});
    }
  }
  for (const store::CountedSegment& segment : census.segments) {
    int shards = segment.n - store::size_of(segment.slots());
    for (const store::CountedShard& shard : segment.shards) {
      if (options.names(shard.copy.member)) ++shards;
    }
    forecast.most_bytes += segment.record.shard_bytes * shards;
  }
}

}  // namespace

RepairForecast forecast_repair(store::Store& store, const RepairOptions& options) {
  store::Maintenance maintenance = store.maintenance();
  const bool pool = maintenance.view()->pool.has_value();
  RepairForecast forecast;
  if (!options.spread) {
    for (const Target& target : foresee_targets(maintenance, options)) {
      forecast.members.push_back(
          {target.number, target.record.path, work_on(target), target.record.error});
      if (!pool && !target.failed()) forecast.most_bytes += doubtful_bytes(maintenance, target);
    }
  }
  if (pool) add_pool(maintenance, options, forecast);
  return forecast;
}

}  // namespace regenfs::repair
