#include "fs/store/shards/fault_log.h"

#include <fmt/format.h>

#include <algorithm>

namespace regenfs::store {
namespace {

// Bounds the log's memory. Past this many parts, it notes only the shard that is damaged.
constexpr std::size_t kMaxParts = 4096;
// In place of a frame's offset: somewhere in the shard.
constexpr std::uint64_t kAnywhere = UINT64_MAX;

std::vector<SegmentId> bounded(const std::set<SegmentId>& segments) {
  if (segments.size() > KnownDamage::kMaxListed) return {KnownDamage::kEverySegment};
  return {segments.begin(), segments.end()};
}

}  // namespace

bool FaultLog::remember(const Part& part) {
  if (unmended_.size() < kMaxParts) return unmended_.insert(part).second;
  return !unmended_.contains(part) &&
         unmended_.insert({part.first, {part.second.segment, kAnywhere}}).second;
}

void FaultLog::note_found(Position frame, int number) {
  {
    const std::lock_guard lock(mutex_);
    if (unmended_.contains({number, frame})) return;
    remember({number, frame});
  }
  membership_.count(number, &ErrorCounts::checksum);
}

void FaultLog::note_lossy(SegmentId segment) {
  const std::lock_guard lock(mutex_);
  if (lossy_.insert(segment).second) new_losses_ = true;
}

void FaultLog::recall(int number, const KnownDamage& damage) {
  const auto expand = [&](const std::vector<SegmentId>& list) {
    return list == std::vector{KnownDamage::kEverySegment} ? segments_.ids() : list;
  };
  const std::lock_guard lock(mutex_);
  for (const SegmentId id : expand(damage.shards)) unmended_.insert({number, {id, kAnywhere}});
  for (const SegmentId id : damage.lossy) lossy_.insert(id);
}

void FaultLog::note(Position frame, int number, Fault fault) {
  if (!segments_.find(frame.segment)) {
    throw StoreError(StoreError::Kind::kSegmentGone, "the segment was freed during the read");
  }
  if (!membership_.view()->may_hold(frame.segment, number)) return;  // It was moved meanwhile.
  membership_.count(number,
                    fault == Fault::kChecksum ? &ErrorCounts::checksum : &ErrorCounts::read);
  {
    const std::lock_guard lock(mutex_);
    if (!remember({number, frame})) return;
    // A shard that is missing or short is left to repair. Writing one frame there would lengthen
    // the shard, and hide the gap before that frame.
    if (fault != Fault::kAbsent && to_mend_.size() < kMaxParts) to_mend_.emplace(number, frame);
    wake_.notify_all();
    if (std::exchange(last_warned_[number], frame.segment) == frame.segment) return;
  }
  const char* what = fault == Fault::kChecksum     ? "fails a checksum"
                     : fault == Fault::kUnreadable ? "cannot be read"
                                                   : "is missing or cut short";
  options_.announce(Event::Kind::kWarning, number,
                    fmt::format("member {}: shard {:016x} {} in the frame at offset {}", number,
                                frame.segment, what, frame.offset));
  // If the part is about to be mended, the mender tells of it only should that fail.
  if (fault == Fault::kAbsent || options_.access != Access::kReadWrite) announce_changes();
}

std::optional<std::pair<Position, int>> FaultLog::take(bool wait) {
  std::unique_lock lock(mutex_);
  if (wait) wake_.wait(lock, [&] { return stopped_ || !to_mend_.empty(); });
  if (stopped_ || to_mend_.empty()) return std::nullopt;
  const Part part = to_mend_.extract(to_mend_.begin()).value();
  return std::pair(part.second, part.first);
}

bool FaultLog::has_more_to_mend() const {
  const std::lock_guard lock(mutex_);
  return !to_mend_.empty();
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

void FaultLog::clear_lossy(SegmentId segment) {
  const std::lock_guard lock(mutex_);
  lossy_.erase(segment);
}

std::set<SegmentId> FaultLog::unmended(int number) const {
  const ViewRef view = membership_.view();
  const std::lock_guard lock(mutex_);
  std::set<SegmentId> found;
  for (auto part = unmended_.lower_bound({number, {}});
       part != unmended_.end() && part->first == number; ++part) {
    const SegmentId id = part->second.segment;
    if (segments_.find(id) && view->may_hold(id, number)) found.insert(id);
  }
  return found;
}

std::set<SegmentId> FaultLog::lossy() const {
  const std::lock_guard lock(mutex_);
  std::set<SegmentId> found = lossy_;
  std::erase_if(found, [&](SegmentId id) { return !segments_.find(id); });
  return found;
}

KnownDamage FaultLog::summary(int number) const {
  const std::set<SegmentId> losses = lossy();
  // Any one loss makes status ask for a scrub, which finds them all. So this list may be cut short.
  KnownDamage damage{bounded(unmended(number)), {losses.begin(), losses.end()}};
  damage.lossy.resize(std::min(damage.lossy.size(), KnownDamage::kMaxListed));
  return damage;
}

void FaultLog::announce_changes() {
  for (const auto& [number, info] : membership_.members()) {
    const std::size_t shards = info.current() ? unmended(number).size() : 0;
    {
      const std::lock_guard lock(mutex_);
      if (shards == 0) announced_members_.erase(number);
      if (shards == 0 || !announced_members_.insert(number).second) continue;
    }
    options_.announce(Event::Kind::kDamaged, number,
                      fmt::format("{} has damage in {} of its shards that is not mended yet",
                                  info.name(), shards),
                      ". Run `regenfs scrub`");
  }
  {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(new_losses_, false)) return;
  }
  options_.announce(
      Event::Kind::kDamaged, 0, "some data is damaged on more members than the code covers",
      ". `regenfs scrub` lists the files, and `regenfs salvage` makes the volume healthy again");
}

}  // namespace regenfs::store
