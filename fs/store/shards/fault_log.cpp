#include "fs/store/shards/fault_log.h"

#include <fmt/format.h>

namespace regenfs::store {
namespace {

// Bounds the log's memory. Reads still get round damage that is not listed, and scrub finds it.
constexpr std::size_t kMaxParts = 4096;

}  // namespace

void FaultLog::note(Position frame, int number, Fault fault) {
  if (!segments_.find(frame.segment)) {
    throw StoreError(StoreError::Kind::kSegmentGone, "the segment was freed during the read");
  }
  membership_.count(number,
                    fault == Fault::kChecksum ? &ErrorCounts::checksum : &ErrorCounts::read);
  {
    const std::lock_guard lock(mutex_);
    if (unmended_.size() >= kMaxParts) {
      std::erase_if(unmended_,
                    [&](const Part& part) { return !segments_.find(part.second.segment); });
    }
    if (unmended_.size() >= kMaxParts || !unmended_.emplace(number, frame).second) return;
    // A shard that is missing or short is left to repair. Writing one frame there would lengthen
    // the shard, and hide the gap before that frame.
    if (fault != Fault::kAbsent) to_mend_.emplace(number, frame);
    wake_.notify_all();
    if (std::exchange(last_warned_[number], frame.segment) == frame.segment) return;
  }
  const char* what = fault == Fault::kChecksum     ? "fails a checksum"
                     : fault == Fault::kUnreadable ? "cannot be read"
                                                   : "is missing or cut short";
  options_.announce(Event::Kind::kWarning, number,
                    fmt::format("member {}: shard {:016x} {} in the frame at offset {}", number,
                                frame.segment, what, frame.offset));
}

std::optional<std::pair<Position, int>> FaultLog::take(bool wait) {
  std::unique_lock lock(mutex_);
  if (wait) wake_.wait(lock, [&] { return stopped_ || !to_mend_.empty(); });
  if (stopped_ || to_mend_.empty()) return std::nullopt;
  const Part part = to_mend_.extract(to_mend_.begin()).value();
  return std::pair(part.second, part.first);
}

void FaultLog::stop() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  wake_.notify_all();
}

void FaultLog::clear(Position frame, int number) {
  const std::lock_guard lock(mutex_);
  unmended_.erase({number, frame});
  to_mend_.erase({number, frame});
}

void FaultLog::clear(SegmentId segment, int number) {
  const std::lock_guard lock(mutex_);
  for (std::set<Part>* parts : {&unmended_, &to_mend_}) {
    parts->erase(parts->lower_bound({number, {segment, 0}}),
                 parts->lower_bound({number, {segment + 1, 0}}));
  }
}

std::set<SegmentId> FaultLog::unmended(int number) const {
  const std::lock_guard lock(mutex_);
  std::set<SegmentId> found;
  for (const auto& [owner, frame] : unmended_) {
    if (owner == number && segments_.find(frame.segment)) found.insert(frame.segment);
  }
  return found;
}

}  // namespace regenfs::store
