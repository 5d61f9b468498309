// Runs the real threads of a process in an order that a seed chooses.
//
// A thread that calls pause() stops there. Once every thread of the process has stopped, whether in
// pause() or on a lock or condition of its own, the scheduler lets one of the paused threads go on.
// Some pauses last a few such steps and some hundreds, so that one thread can sit out the whole of
// another's job. A seed repeats its order, unless a timeout fires or two threads wake together.
#pragma once

#include <sys/types.h>

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "tests/simulation/disk/random.h"

namespace regenfs::simulation {

class ThreadScheduler {
 public:
  explicit ThreadScheduler(std::uint64_t seed) : random_(seed) {}

  // For any thread. It returns at once unless run() is under way.
  void pause();
  // Runs each client in a thread of its own, and calls `between_steps` whenever all threads stand
  // still. Throws the first failure of a client. Aborts if the threads are deadlocked.
  void run(const std::vector<std::function<void()>>& clients,
           const std::function<void()>& between_steps);

 private:
  struct PausedThread {
    std::condition_variable* wake = nullptr;
    std::optional<std::uint64_t> due_step;
  };

  // False if no thread is paused.
  bool release_one();
  void release_all();

  member::simulated::SeededRandom random_;
  std::mutex mutex_;
  bool running_ = false;
  std::uint64_t step_ = 0;
  std::map<pid_t, PausedThread> paused_;  // In the order in which the threads were started.
};

}  // namespace regenfs::simulation
