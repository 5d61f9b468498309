// SIGINT, SIGTERM and SIGHUP as a request to stop in good order.
#pragma once

#include <functional>
#include <thread>

namespace regenfs::cli {

enum class SecondInterrupt { kKills, kIgnored };

// Lasts as long as the process, so that no such signal can cut a last commit short. Also turns
// SIGPIPE into an error from the write. Call it again after a fork.
void catch_stop_signals(SecondInterrupt second);
bool stop_requested();

// Calls `action`, on a thread of its own, if a stop is or was requested. One at a time.
class OnStop {
 public:
  explicit OnStop(std::function<void()> action);
  ~OnStop();
  OnStop(const OnStop&) = delete;
  OnStop& operator=(const OnStop&) = delete;

 private:
  std::thread thread_;
};

}  // namespace regenfs::cli
