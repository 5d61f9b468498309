// Keeps only a few workers taking requests while those are quick, and lets more in when they are
// not.
//
// The kernel wakes an idle worker for every request. Quick requests take turns at the volume's lock
// anyway, so more workers than cores only wake and preempt each other. The spare ones therefore
// rest here, where the kernel does not see them. One is called when no worker is likely to be free
// soon: at once for a request that usually waits, and otherwise by a watcher after kPatience.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

namespace regenfs::fuse {

class WorkerLimit {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr Clock::duration kPatience = std::chrono::milliseconds(2);

  // Workers are numbered from 0. All but the first `enough` begin at rest.
  WorkerLimit(int workers, int enough);
  WorkerLimit(const WorkerLimit&) = delete;
  WorkerLimit& operator=(const WorkerLimit&) = delete;
  ~WorkerLimit();

  // Each worker calls this first. It returns once the worker is needed.
  void arrive(int worker);
  void begin_request(int worker, Clock::time_point now, bool usually_waits);
  // If enough others are at work, this returns only once the worker is needed again.
  void end_request(int worker, Clock::time_point now);
  // From now on no worker rests.
  void lift();

 private:
  // Beside the start of its request, a worker's state is one of these.
  static constexpr Clock::time_point kIdle = Clock::time_point::max();
  static constexpr Clock::time_point kWaiting = Clock::time_point::min();
  static constexpr Clock::time_point kResting = kWaiting + Clock::duration(1);

  struct alignas(64) Worker {
    std::atomic<Clock::time_point> state = kIdle;
    std::condition_variable called;
  };

  // The workers that are idle, or in a request that has just begun.
  int count_ready(Clock::time_point now) const;
  bool any_in_request() const;
  void call_if_none_ready(Clock::time_point now);  // Needs `mutex_`.
  void rest(int worker, std::unique_lock<std::mutex>& lock);
  void watch();

  const int enough_;
  std::vector<Worker> workers_;
  std::atomic<int> at_work_;
  std::atomic<bool> watching_ = false;
  std::atomic<bool> recent_request_ = false;  // Since the watcher last looked.

  std::mutex mutex_;
  std::condition_variable wake_watcher_;
  std::vector<int> resting_;
  bool lifted_ = false;
  std::thread watcher_;
};

}  // namespace regenfs::fuse
