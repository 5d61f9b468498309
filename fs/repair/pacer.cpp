#include "fs/repair/pacer.h"

#include <thread>

#include "fs/member/part.h"

namespace regenfs::repair {
namespace {

constexpr std::chrono::milliseconds kReportInterval{200};
// After a pause, the work may catch up by at most this much.
constexpr std::chrono::milliseconds kMaxCredit{500};

}  // namespace

Pacer::Pacer(std::uint64_t bytes_per_second, bool every_time, std::function<bool()> report)
    : bytes_per_second_(bytes_per_second), every_time_(every_time), report_(std::move(report)) {}

void Pacer::spend(std::uint64_t bytes) {
  tick();
  if (bytes_per_second_ == 0) return;
  const std::chrono::duration<double> cost(static_cast<double>(bytes) /
                                           static_cast<double>(bytes_per_second_));
  paid_until_ = std::max(paid_until_, Clock::now() - kMaxCredit) +
                std::chrono::duration_cast<Clock::duration>(cost);
  while (Clock::now() < paid_until_) {
    std::this_thread::sleep_until(std::min(paid_until_, next_report_));
    tick();
  }
}

void Pacer::tick() {
  const Clock::time_point now = Clock::now();
  if (!every_time_ && now < next_report_) return;
  next_report_ = now + kReportInterval;
  if (!report_()) throw Stopped{};
}

double Pacer::seconds() const {
  return std::chrono::duration<double>(Clock::now() - start_).count();
}

std::uint64_t Pacer::stride_bytes(std::size_t shards) const {
  if (bytes_per_second_ == 0) return member::kMaxShardBytes;
  return round_up(std::min(bytes_per_second_ / 4 / std::max<std::size_t>(shards, 1) + 1,
                           member::kMaxShardBytes),
                  member::kPageBytes);
}

}  // namespace regenfs::repair
