// Lets fsync requests share one commit, and one thread.
//
// The first request's thread becomes the leader. Requests that come meanwhile are left with it, and
// their threads go back to serving. The leader syncs the volume once for all that it has, and
// answers each. Waking a thread for each answer would cost more than the commit itself.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <vector>

#include "fs/util/spin_guard.h"

namespace regenfs::fuse {

class SyncBatcher {
 public:
  // Answers one request, and does not throw. It is told whether a sync has succeeded that began
  // after the request came.
  using Answer = std::function<void(bool synced)>;

  // `sync` makes all earlier changes durable, or throws.
  explicit SyncBatcher(std::function<void()> sync) : sync_(std::move(sync)) {}

  // Has `answer` called once, by this thread or by the leader.
  void submit(Answer answer);

 private:
  void gather(std::unique_lock<std::mutex>& lock);

  const std::function<void()> sync_;
  SpinGuard spin_;
  std::mutex mutex_;
  std::condition_variable gathered_;
  std::vector<Answer> waiting_;
  bool has_leader_ = false;
  // A program that has had its answer is likely to be back soon. So the leader waits a moment for
  // as many requests as the last sync had around it.
  std::size_t expected_ = 0;
  std::chrono::steady_clock::duration last_sync_duration_{};
};

}  // namespace regenfs::fuse
