// A thread-safe cache that forgets the entry used longest ago.
//
// Invariant: it holds at most kMaxEntries entries and, unless it holds just one, `max_bytes`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

namespace regenfs::codec {

template <typename Value>
class PlanCache {
 public:
  static constexpr std::size_t kMaxEntries = 1024;

  using CacheKey = std::vector<std::int32_t>;
  struct CachedValue {
    std::shared_ptr<const Value> value;  // May be null: failures are remembered too.
    std::size_t bytes = 0;
  };

  explicit PlanCache(std::size_t max_bytes) : max_bytes_(max_bytes) {}

  // `make` returns an CachedValue and runs without the lock, so two threads may both make one.
  template <typename Make>
  std::shared_ptr<const Value> get(const CacheKey& key, const Make& make) {
    std::unique_lock lock(mutex_);
    if (const auto found = slots_.find(key); found != slots_.end()) {
      recent_.splice(recent_.begin(), recent_, found->second.place);
      return found->second.entry.value;
    }
    lock.unlock();
    CachedValue entry = make();
    entry.bytes += key.size() * sizeof(key[0]);
    lock.lock();
    const auto [slot, is_new] = slots_.try_emplace(key, Slot{entry, {}});
    if (!is_new) return slot->second.entry.value;
    slot->second.place = recent_.insert(recent_.begin(), &slot->first);
    bytes_ += entry.bytes;
    while (slots_.size() > kMaxEntries || (bytes_ > max_bytes_ && slots_.size() > 1)) {
      const auto oldest = slots_.find(*recent_.back());
      bytes_ -= oldest->second.entry.bytes;
      recent_.pop_back();
      slots_.erase(oldest);
    }
    return entry.value;
  }

 private:
  struct Slot {
    CachedValue entry;
    typename std::list<const CacheKey*>::iterator place;
  };

  const std::size_t max_bytes_;
  std::mutex mutex_;
  std::map<CacheKey, Slot> slots_;
  std::list<const CacheKey*> recent_;  // Most recently used first.
  std::size_t bytes_ = 0;
};

}  // namespace regenfs::codec
