#include "fs/repair/pool/slow_members.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "fs/util/buffer.h"

namespace regenfs::repair {
namespace {

constexpr std::size_t kReadBytes = std::size_t{1} << 20;
constexpr std::size_t kReads = 3;
// A smaller difference may come from the cache, or from a busy processor.
constexpr double kLeastLagSeconds = 0.015;

// The quickest of several reads in a row, which leaves out the seek and any chance delay.
double time_a_read(member::Member& member, member::ShardId shard) {
  const Buffer buffer(kReadBytes);
  std::chrono::duration<double> least = std::chrono::hours(1);
  for (std::size_t i = 0; i < kReads; ++i) {
    const auto start = std::chrono::steady_clock::now();
    member.read(shard, i * kReadBytes, buffer.span(0, kReadBytes));
    least =
        std::min<std::chrono::duration<double>>(least, std::chrono::steady_clock::now() - start);
  }
  return least.count();
}

}  // namespace

std::map<int, double> find_slow_members(store::Maintenance& store,
                                        const store::PoolCensus& census) {
  const store::ViewRef view = store.view();
  std::map<int, member::Pending<double>> asked;
  for (const store::CountedSegment& segment : census.segments) {
    if (segment.record.shard_bytes < kReads * kReadBytes) continue;
    for (const store::CountedShard& shard : segment.shards) {
      if (asked.contains(shard.copy.member) || shard.state != store::CountedShard::State::kSound) {
        continue;
      }
      const store::MemberHandle handle = view->handle_for(shard.copy);
      if (!handle.port) continue;
      asked[handle.number] =
          handle.port->ask(member::Lane::kStream, member::Weight::kLarge,
                           [id = handle.shard(segment.record.id)](member::Member& member) {
                             return time_a_read(member, id);
                           });
    }
  }

  std::map<int, double> times;
  std::vector<double> sorted;
  for (const auto& [number, answer] : asked) {
    if (!answer.ticket.wait()) sorted.push_back(times[number] = *answer.value);
  }
  if (sorted.empty()) return {};
  std::ranges::sort(sorted);
  const double usual = std::max(sorted[sorted.size() / 2], 1e-4);
  std::map<int, double> slow;
  for (const auto& [number, seconds] : times) {
    if (seconds > 2 * usual && seconds > usual + kLeastLagSeconds) slow[number] = seconds / usual;
  }
  return slow;
}

}  // namespace regenfs::repair
