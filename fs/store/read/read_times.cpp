#include "fs/store/read/read_times.h"

#include <algorithm>
#include <vector>

namespace regenfs::store {
namespace {

using ReadSeconds = ReadTimes::Seconds;

constexpr std::size_t kSmallestSizeBytes = std::size_t{16} << 10;
constexpr int kSizeFactor = 4;  // Between the limits of one size and the next.

constexpr std::size_t kKeptReads = 8;
constexpr std::size_t kReadsToCondemn = 4;
constexpr std::size_t kReadsToClear = 3;
constexpr ReadSeconds kOneReadCondemns{0.4};
constexpr std::chrono::minutes kMemory{2};

// A member becomes slow at the first of these multiples of the others' time, and stays so down to
// the second.
constexpr double kSlowFactor = 4;
constexpr double kStillSlowFactor = 3;
// Decoding has a cost too, so a read is never slow if it is quicker than this.
constexpr ReadSeconds kLeastSlowTime{0.001};
constexpr double kLeastSlowBytesPerSecond = 100e6;

constexpr ReadSeconds kLeastPatience{0.02};
constexpr ReadSeconds kBlindPatience{0.25};  // While there is nothing to compare with.

int size_class(std::size_t bytes, int classes) {
  int size = 0;
  for (std::size_t limit = kSmallestSizeBytes; bytes > limit && size + 1 < classes; ++size) {
    limit *= kSizeFactor;
  }
  return size;
}

ReadSeconds lower_median(const std::deque<ReadSeconds>& times) {
  std::vector<ReadSeconds> sorted(times.begin(), times.end());
  std::ranges::sort(sorted);
  return sorted[(sorted.size() - 1) / 2];
}

}  // namespace

void ReadTimes::note(std::uint64_t member, std::size_t bytes, Seconds took, Clock::time_point now) {
  Series& series = records_[member].at(size_class(bytes, kSizes));
  series.times.push_back(took);
  if (series.times.size() > kKeptReads) series.times.pop_front();
  series.bytes = bytes;
  series.last = now;
}

void ReadTimes::judge(const std::map<std::uint64_t, bool>& members, Clock::time_point now,
                      std::set<std::uint64_t> distant) {
  std::erase_if(records_, [&](const auto& entry) { return !members.contains(entry.first); });
  distant_ = std::move(distant);
  rankings_ = {};
  for (const auto& [member, in_memory] : members) {
    Record& record = records_[member];
    for (Series& series : record) {
      if (in_memory || now - series.last > kMemory) series = {};
    }
    for (int size = 0; size < kSizes; ++size) {
      const std::optional<Seconds> usual = in_memory ? Seconds(0) : usual_for(record, size);
      if (usual) rankings_.at(distant_.count(member)).at(size).emplace_back(*usual, member);
    }
  }
  for (auto& ranking : rankings_) {
    for (auto& ranked : ranking) std::ranges::sort(ranked);
  }
  slow_.clear();
  for (auto& [member, record] : records_) {
    for (int size = 0; size < kSizes; ++size) judge_series(member, size, record.at(size));
  }
}

void ReadTimes::judge_series(std::uint64_t member, int size, Series& series) {
  std::deque<Seconds>& times = series.times;
  const std::optional<Seconds> others = usual_without(member, size);
  if (times.empty() || !others) {
    series.slow = false;
    return;
  }
  const Seconds limit = std::max(
      *others * (series.slow ? kStillSlowFactor : kSlowFactor),
      kLeastSlowTime + Seconds(static_cast<double>(series.bytes) / kLeastSlowBytesPerSecond));
  const auto is_quick = [limit](Seconds time) { return time <= limit; };
  if (series.slow && times.size() >= kReadsToClear &&
      std::all_of(times.end() - kReadsToClear, times.end(), is_quick)) {
    times.erase(times.begin(), times.end() - kReadsToClear);
  }
  const Seconds median = lower_median(times);
  const bool usually = (series.slow || times.size() >= kReadsToCondemn) && !is_quick(median);
  series.slow = usually || times.back() > std::max(limit, kOneReadCondemns);
  if (series.slow) {
    slow_.try_emplace(member, Verdict{series.bytes, usually ? median : times.back(), *others});
  }
}

// Without reads of this size, it takes the most that those of other sizes allow.
std::optional<ReadTimes::Seconds> ReadTimes::usual_for(const Record& record, int size) {
  for (int larger = size; larger < kSizes; ++larger) {
    if (!record.at(larger).times.empty()) return lower_median(record.at(larger).times);
  }
  double factor = 1;
  for (int smaller = size - 1; smaller >= 0; --smaller) {
    factor *= kSizeFactor;
    if (!record.at(smaller).times.empty()) return lower_median(record.at(smaller).times) * factor;
  }
  return std::nullopt;
}

std::optional<ReadTimes::Seconds> ReadTimes::usual_without(std::uint64_t member, int size) const {
  const auto& ranked = rankings_.at(distant_.count(member)).at(size);
  const auto own =
      static_cast<std::size_t>(std::ranges::find(ranked, member, &Ranked::second) - ranked.begin());
  const std::size_t others = ranked.size() - (own < ranked.size() ? 1 : 0);
  if (others == 0) return std::nullopt;
  return ranked[others / 2 + (own <= others / 2 ? 1 : 0)].first;
}

ReadTimes::Seconds ReadTimes::patience(std::uint64_t member, std::size_t bytes) const {
  const int size = size_class(bytes, kSizes);
  // A member that is known to be slow is read only when the others are no better.
  const std::optional<Seconds> usual =
      slow_.contains(member) ? usual_for(records_.at(member), size) : usual_without(member, size);
  return usual ? kLeastPatience + *usual * kSlowFactor : kBlindPatience;
}

ReadTimes::Clock::time_point ReadTimes::last_answer(std::uint64_t member) const {
  const auto found = records_.find(member);
  if (found == records_.end()) return {};
  return std::ranges::max_element(found->second, {}, &Series::last)->last;
}

}  // namespace regenfs::store
