#include "fs/cli/report/width_estimate.h"

#include <regenfs/node_set.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "fs/store/format/capacity.h"
#include "fs/store/write/sizing.h"

namespace regenfs::cli {
namespace {

// A helper that needs all its symbols reads this much between two seeks.
constexpr double kLongRunBytes = 16 << 20;

double seeks_in_a_frame(const codec::HelperStep& step, int alpha, double part_bytes) {
  if (std::ssize(step.reads) == alpha) return part_bytes / kLongRunBytes;
  int runs = 1;
  for (std::size_t i = 1; i < step.reads.size(); ++i) {
    if (step.reads[i] != step.reads[i - 1] + 1) ++runs;
  }
  return runs;
}

// The time of all helpers' disks together for each byte rebuilt, averaged over the slot lost.
double read_seconds_per_byte(const codec::Code& code, std::uint64_t smallest_bytes,
                             DiskSpeed speed) {
  const double part_bytes = static_cast<double>(code.alpha()) *
                            store::Sizing::choose(code, smallest_bytes, false, {}).symbol_bytes;
  const codec::NodeSet all = (codec::only(code.n() - 1) << 1) - 1;
  double seeks = 0;
  for (const int lost : codec::each(all)) {
    const auto repair = code.repair_plan(lost, all & ~codec::only(lost));
    for (const codec::HelperStep& step : repair->helpers) {
      seeks += seeks_in_a_frame(step, code.alpha(), part_bytes);
    }
  }
  return code.read_ratio() / speed.bytes_per_second +
         seeks / code.n() * speed.seek_seconds / part_bytes;
}

// The bytes that a decode reads for each byte rebuilt.
double decode_ratio(const codec::Code& code) {
  return static_cast<double>(code.data_symbols()) / code.alpha();
}

// Scales the weights so that they add up to 1, with none above `most`.
std::vector<double> portions(std::vector<double> weights, double most) {
  std::vector<double> falling = weights;
  std::ranges::sort(falling, std::greater{});
  double rest = std::reduce(weights.begin(), weights.end());
  double left = 1;
  for (std::size_t i = 0; i + 1 < falling.size() && falling[i] * left > most * rest; ++i) {
    rest -= falling[i];
    left -= most;
  }
  for (double& weight : weights) weight = rest > 0 ? std::min(most, weight * left / rest) : 0;
  return weights;
}

}  // namespace

WidthEstimate estimate_width(std::shared_ptr<const codec::Code> code,
                             std::vector<std::uint64_t> sizes, int spare, DiskSpeed speed) {
  const int n = code->n();
  std::ranges::sort(sizes);
  std::vector<store::MemberRoom> rooms;
  for (const std::uint64_t bytes : sizes) rooms.push_back({.bytes = bytes});
  const auto slot_bytes =
      static_cast<double>(store::slot_capacity_with_spare(rooms, n, code->k(), spare));

  // The last member is the one that is lost.
  std::vector<double> shares = store::fair_shares(rooms, n, 1);
  const double lost_bytes = shares.back() * slot_bytes;
  shares.pop_back();
  rooms.pop_back();

  // A survivor helps as often as it shares a segment with the lost member, and takes what it lacks
  // of its share among the survivors.
  const std::vector<double> reads = portions(shares, 1.0 / (n - 1));
  std::vector<double> writes(shares.size());
  if (spare > 0) {
    const std::vector<double> later = store::fair_shares(rooms, n, 1);
    for (std::size_t i = 0; i < writes.size(); ++i) writes[i] = std::max(0.0, later[i] - shares[i]);
    writes = portions(std::move(writes), 1);
  }

  const auto rebuild_seconds = [&](double read_time) {
    const double write_time = 1 / speed.bytes_per_second;
    double busiest = spare > 0 ? 0 : write_time;
    for (std::size_t i = 0; i < reads.size(); ++i) {
      busiest = std::max(busiest, reads[i] * read_time + writes[i] * write_time);
    }
    return lost_bytes * busiest;
  };
  const double regenerating = read_seconds_per_byte(*code, sizes.front(), speed);
  const double decoding =
      decode_ratio(*code) * (1 / speed.bytes_per_second + speed.seek_seconds / kLongRunBytes);

  const auto whole = [](double bytes) { return static_cast<std::uint64_t>(std::llround(bytes)); };
  return {.code = code,
          .spare = spare,
          .capacity_bytes = whole(slot_bytes * code->data_symbols() / code->alpha()),
          .rebuilt_bytes = whole(lost_bytes),
          .transferred_bytes = whole(lost_bytes * code->repair_ratio()),
          .rebuild_seconds = rebuild_seconds(regenerating),
          .decode_rebuild_seconds = rebuild_seconds(std::max(regenerating, decoding))};
}

LossChance estimate_loss(const WidthEstimate& width, int members, const DiskRisks& risks) {
  const codec::Code& code = *width.code;
  const int tolerance = code.n() - code.k();
  // With one member missing the repair regenerates, and with more it decodes.
  const double read_ratio = tolerance == 1 ? code.read_ratio() : decode_ratio(code);
  return yearly_loss_chance(
      {members, code.n(), tolerance, width.rebuild_seconds, width.decode_rebuild_seconds,
       read_ratio * static_cast<double>(width.rebuilt_bytes)},
      risks);
}

}  // namespace regenfs::cli
