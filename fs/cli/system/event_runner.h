// Runs the config's on_event command, so that no caller waits for it.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace regenfs::cli {

class EventRunner {
 public:
  using Warn = std::function<void(const std::string&)>;

  // `command` is a program and its arguments; if it is empty, nothing is ever run.
  EventRunner(std::vector<std::string> command, Warn warn);
  // Lets what is queued run, for a bounded time.
  ~EventRunner();
  EventRunner(const EventRunner&) = delete;
  EventRunner& operator=(const EventRunner&) = delete;

  // Queues one run, with these NAME=value added to its environment. Runs take turns.
  void post(std::vector<std::string> variables);

 private:
  void work();
  void run(const std::vector<std::string>& variables);

  std::vector<std::string> command_;
  Warn warn_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::vector<std::string>> queue_;
  std::function<bool()> overdue_;  // Set once this is ending.
  std::thread thread_;
};

}  // namespace regenfs::cli
