#include "fs/cli/system/event_runner.h"

#include <fmt/format.h>

#include "fs/cli/system/child_program.h"
#include "fs/cli/system/deadline.h"

namespace regenfs::cli {
namespace {

constexpr std::size_t kMaxQueued = 256;
constexpr double kRunSeconds = 60;
constexpr double kEndingSeconds = 10;

}  // namespace

EventRunner::EventRunner(std::vector<std::string> command, Warn warn)
    : command_(std::move(command)), warn_(std::move(warn)) {
  if (!command_.empty()) thread_ = std::thread([this] { work(); });
}

EventRunner::~EventRunner() {
  {
    const std::lock_guard lock(mutex_);
    overdue_ = after_seconds(kEndingSeconds);
  }
  changed_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void EventRunner::post(std::vector<std::string> variables) {
  if (command_.empty()) return;
  const std::lock_guard lock(mutex_);
  if (queue_.size() == kMaxQueued) queue_.pop_front();
  queue_.push_back(std::move(variables));
  changed_.notify_one();
}

void EventRunner::work() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [&] { return overdue_ || !queue_.empty(); });
    if (queue_.empty() || (overdue_ && overdue_())) return;
    const std::vector<std::string> variables = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    run(variables);
    lock.lock();
  }
}

void EventRunner::run(const std::vector<std::string>& variables) {
  const auto give_up = [this, late = after_seconds(kRunSeconds)] {
    const std::lock_guard lock(mutex_);
    return late() || (overdue_ && overdue_());
  };
  try {
    run_program(command_, variables, give_up);
  } catch (const std::exception& error) {
    warn_(fmt::format("on_event: {}", error.what()));
  }
}

}  // namespace regenfs::cli
