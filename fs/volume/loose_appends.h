// Tracks the writes whose bytes are in the log before any extent refers to them. A write copies its
// bytes without the volume's lock, and the segment that takes them must not be freed meanwhile.
// Safe to share between threads.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <set>

namespace regenfs::volume {

class LooseAppends {
 public:
  // Lasts from before the first append until the extents are made. It must not wait for a commit.
  class Scope {
   public:
    explicit Scope(LooseAppends& appends) : appends_(appends) {
      const std::lock_guard lock(appends_.mutex_);
      number_ = appends_.begun_++;
      appends_.open_.insert(number_);
    }
    ~Scope() {
      const std::lock_guard lock(appends_.mutex_);
      appends_.open_.erase(number_);
      appends_.ended_.notify_all();
    }
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;

   private:
    LooseAppends& appends_;
    std::uint64_t number_ = 0;
  };

  // Waits for the scopes that began before this call. Call it with no lock held.
  void await_earlier() {
    std::unique_lock lock(mutex_);
    const std::uint64_t begun = begun_;
    ended_.wait(lock, [&] { return open_.empty() || *open_.begin() >= begun; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable ended_;
  std::set<std::uint64_t> open_;
  std::uint64_t begun_ = 0;
};

}  // namespace regenfs::volume
