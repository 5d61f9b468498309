#include "fs/fuse/sync_batcher.h"

#include <algorithm>
#include <exception>
#include <utility>

namespace regenfs::fuse {
namespace {

constexpr std::chrono::steady_clock::duration kLongestGatherWait = std::chrono::milliseconds(1);

}  // namespace

void SyncBatcher::submit(Answer answer) {
  std::unique_lock lock(mutex_);
  waiting_.push_back(std::move(answer));
  if (std::exchange(has_leader_, true)) {
    if (waiting_.size() == expected_) gathered_.notify_one();
    return;
  }
  while (!waiting_.empty()) {
    gather(lock);
    const std::vector<Answer> batch = std::exchange(waiting_, {});
    lock.unlock();
    const auto start = std::chrono::steady_clock::now();
    bool synced = true;
    try {
      sync_();
    } catch (const std::exception&) {
      synced = false;
    }
    lock.lock();
    last_sync_duration_ = std::chrono::steady_clock::now() - start;
    expected_ = batch.size() + waiting_.size();
    lock.unlock();
    for (const Answer& one : batch) one(synced);
    lock.lock();
  }
  has_leader_ = false;
}

void SyncBatcher::gather(std::unique_lock<std::mutex>& lock) {
  // It waits as long as requests keep coming. To wait longer for one than a sync takes would cost
  // more than the sync that it may save.
  const auto patience = std::min(last_sync_duration_, kLongestGatherWait);
  for (std::size_t seen = 0; seen < waiting_.size() && waiting_.size() < expected_;) {
    seen = waiting_.size();
    const auto deadline = std::chrono::steady_clock::now() + patience;
    for (auto now = deadline - patience; waiting_.size() < expected_ && now < deadline;
         now = std::chrono::steady_clock::now()) {
      if (spin_.allows(now)) {
        lock.unlock();
        spin_.yield();
        lock.lock();
      } else {
        gathered_.wait_until(lock, deadline);
      }
    }
  }
}

}  // namespace regenfs::fuse
