#include "tests/simulation/harness/thread_scheduler.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <future>
#include <string>
#include <string_view>
#include <thread>

namespace regenfs::simulation {
namespace {

using namespace std::chrono_literals;

constexpr auto kDeadlockAfter = 300s;
constexpr std::uint64_t kLongPauseOneIn = 12;
constexpr std::uint64_t kLongPauseSteps = 600;
constexpr std::uint64_t kShortPauseSteps = 6;

// A thread counts as running from the moment that it is woken, even before it gets a core.
bool other_threads_sleep() {
  const std::string own = std::to_string(gettid());
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    if (task.path().filename().native() == own) continue;
    const int file = open((task.path().native() + "/stat").c_str(), O_RDONLY | O_CLOEXEC);
    if (file < 0) return false;  // It has just ended, and may have woken another.
    std::array<char, 64> text{};
    const ssize_t bytes = read(file, text.data(), text.size());
    close(file);
    if (bytes <= 0 || std::string_view(text.data(), bytes).find(") S") == std::string_view::npos) {
      return false;
    }
  }
  return true;
}

// Two looks, since a thread that the first found asleep may have been woken by a later one.
void await_standstill() {
  for (int quiet_looks = 0; quiet_looks < 2;) {
    if (quiet_looks == 0) std::this_thread::sleep_for(30us);
    quiet_looks = other_threads_sleep() ? quiet_looks + 1 : 0;
  }
}

}  // namespace

void ThreadScheduler::pause() {
  std::unique_lock lock(mutex_);
  if (!running_) return;
  std::condition_variable wake;
  const pid_t thread = gettid();
  paused_[thread] = {&wake};
  wake.wait(lock, [&] { return !paused_.contains(thread); });
}

void ThreadScheduler::run(const std::vector<std::function<void()>>& clients,
                          const std::function<void()>& between_steps) {
  {
    const std::lock_guard lock(mutex_);
    running_ = true;
  }
  std::vector<std::future<void>> results;
  results.reserve(clients.size());
  for (const std::function<void()>& client : clients) {
    results.push_back(std::async(std::launch::async, [&] {
      pause();
      client();
    }));
  }
  const auto ended = [](auto& result) { return result.wait_for(0s) == std::future_status::ready; };
  for (auto last_step = std::chrono::steady_clock::now(); !std::ranges::all_of(results, ended);) {
    await_standstill();
    between_steps();
    if (release_one()) {
      last_step = std::chrono::steady_clock::now();
    } else if (std::chrono::steady_clock::now() - last_step > kDeadlockAfter) {
      std::fputs("The threads are deadlocked.\n", stderr);
      std::abort();
    }
  }
  release_all();
  for (std::future<void>& result : results) result.get();
}

bool ThreadScheduler::release_one() {
  const std::lock_guard lock(mutex_);
  if (paused_.empty()) return false;
  for (auto& [thread, paused] : paused_) {
    if (paused.due_step) continue;
    const bool is_long = random_.one_in(kLongPauseOneIn);
    paused.due_step = step_ + random_.below(is_long ? kLongPauseSteps : kShortPauseSteps);
  }
  const auto next =
      std::ranges::min_element(paused_, {}, [](const auto& item) { return *item.second.due_step; });
  ++step_;
  next->second.wake->notify_one();
  paused_.erase(next);
  return true;
}

void ThreadScheduler::release_all() {
  const std::lock_guard lock(mutex_);
  running_ = false;
  for (auto& [thread, paused] : paused_) paused.wake->notify_one();
  paused_.clear();
}

}  // namespace regenfs::simulation
