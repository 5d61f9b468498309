#include "fs/fuse/worker_limit.h"

#include <algorithm>

#include "fs/util/quiet_thread.h"

namespace regenfs::fuse {

WorkerLimit::WorkerLimit(int workers, int enough)
    : enough_(enough), workers_(workers), at_work_(enough) {
  resting_.reserve(workers);
  for (int worker = workers - 1; worker >= enough; --worker) {
    workers_[worker].state = kResting;
    resting_.push_back(worker);
  }
  watcher_ = quiet_thread([this] { watch(); });
}

WorkerLimit::~WorkerLimit() {
  lift();
  watcher_.join();
}

void WorkerLimit::arrive(int worker) {
  std::unique_lock lock(mutex_);
  rest(worker, lock);
}

void WorkerLimit::begin_request(int worker, Clock::time_point now, bool usually_waits) {
  workers_[worker].state = usually_waits ? kWaiting : now;
  if (usually_waits && count_ready(now) == 0) {
    const std::lock_guard lock(mutex_);
    call_if_none_ready(now);
  }
  if (usually_waits) return;
  if (!recent_request_) recent_request_ = true;
  if (!watching_) {
    const std::lock_guard lock(mutex_);
    watching_ = true;
    wake_watcher_.notify_one();
  }
}

void WorkerLimit::end_request(int worker, Clock::time_point now) {
  Worker& own = workers_[worker];
  const bool waited = own.state.exchange(kIdle) == kWaiting;
  if (waited || at_work_ <= enough_ || count_ready(now) <= enough_) return;
  std::unique_lock lock(mutex_);
  // It leaves the count first, so that a request which begins now cannot rely on it.
  own.state = kResting;
  if (lifted_ || count_ready(now) < enough_) {
    own.state = kIdle;
    return;
  }
  --at_work_;
  resting_.push_back(worker);
  rest(worker, lock);
}

void WorkerLimit::rest(int worker, std::unique_lock<std::mutex>& lock) {
  Worker& own = workers_[worker];
  own.called.wait(lock, [&] { return lifted_ || own.state.load() != kResting; });
}

void WorkerLimit::lift() {
  const std::lock_guard lock(mutex_);
  lifted_ = true;
  for (Worker& worker : workers_) worker.called.notify_one();
  wake_watcher_.notify_one();
}

int WorkerLimit::count_ready(Clock::time_point now) const {
  return static_cast<int>(std::ranges::count_if(
      workers_, [&](const Worker& worker) { return worker.state.load() > now - kPatience; }));
}

bool WorkerLimit::any_in_request() const {
  return std::ranges::any_of(workers_, [](const Worker& worker) {
    const Clock::time_point state = worker.state;
    return state > kResting && state != kIdle;
  });
}

void WorkerLimit::call_if_none_ready(Clock::time_point now) {
  if (resting_.empty() || count_ready(now) > 0) return;
  Worker& called = workers_[resting_.back()];
  resting_.pop_back();
  ++at_work_;
  called.state = kIdle;
  called.called.notify_one();
}

void WorkerLimit::watch() {
  std::unique_lock lock(mutex_);
  while (!lifted_) {
    wake_watcher_.wait(lock, [&] { return lifted_ || watching_; });
    wake_watcher_.wait_for(lock, kPatience, [&] { return lifted_; });
    call_if_none_ready(Clock::now());
    // Waking the watcher costs a worker more than a look costs the watcher.
    if (recent_request_.exchange(false)) continue;
    // In this order, a request that begins now is either seen here or wakes the watcher again.
    watching_ = false;
    if (any_in_request()) watching_ = true;
  }
}

}  // namespace regenfs::fuse
