// Makes users' changes wait during a rollback. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <mutex>

namespace regenfs::volume {

class ChangeGate {
 public:
  // Lasts as long as a change does. A thread that has one gets another without waiting.
  class Pass {
   public:
    // Null stands for a change that need not wait.
    explicit Pass(ChangeGate* gate) : gate_(held ? nullptr : gate) {
      if (gate_ == nullptr) return;
      std::unique_lock lock(gate_->mutex_);
      gate_->changed_.wait(lock, [&] { return !gate_->closed_; });
      ++gate_->passes_;
      held = true;
    }
    ~Pass() {
      if (gate_ == nullptr) return;
      held = false;
      const std::lock_guard lock(gate_->mutex_);
      if (--gate_->passes_ == 0 && gate_->closed_) gate_->changed_.notify_all();
    }
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;

   private:
    static inline thread_local bool held = false;
    ChangeGate* gate_;
  };

  // Returns once the changes under way have ended.
  void close() {
    std::unique_lock lock(mutex_);
    closed_ = true;
    changed_.wait(lock, [&] { return passes_ == 0; });
  }
  void open() {
    const std::lock_guard lock(mutex_);
    closed_ = false;
    changed_.notify_all();
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t passes_ = 0;
  bool closed_ = false;
};

}  // namespace regenfs::volume
