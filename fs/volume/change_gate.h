// Makes users' changes wait, and waits for those under way. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <cstddef>
#include <mutex>

namespace regenfs::volume {

class ChangeGate {
 public:
  // Lasts as long as a change does. Within one, the thread gets another without waiting.
  class Pass {
   public:
    // Null stands for a change that need not wait.
    explicit Pass(ChangeGate* gate) : gate_(gate == last_passed ? nullptr : gate) {
      if (gate_ == nullptr) return;
      std::unique_lock lock(gate_->mutex_);
      gate_->changed_.wait(lock, [&] { return gate_->closures_ == 0; });
      ++gate_->passes_;
      last_passed = gate_;
    }
    ~Pass() {
      if (gate_ == nullptr) return;
      last_passed = outer_;
      const std::lock_guard lock(gate_->mutex_);
      if (--gate_->passes_ == 0 && gate_->closures_ > 0) gate_->changed_.notify_all();
    }
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;

   private:
    static inline thread_local const ChangeGate* last_passed = nullptr;
    ChangeGate* gate_;
    const ChangeGate* outer_ = last_passed;
  };

  // Begins once the changes under way have ended. No other begins while it lasts.
  class Closure {
   public:
    explicit Closure(ChangeGate& gate) : gate_(gate) {
      std::unique_lock lock(gate_.mutex_);
      ++gate_.closures_;
      gate_.changed_.wait(lock, [&] { return gate_.passes_ == 0; });
    }
    ~Closure() {
      const std::lock_guard lock(gate_.mutex_);
      if (--gate_.closures_ == 0) gate_.changed_.notify_all();
    }
    Closure(const Closure&) = delete;
    Closure& operator=(const Closure&) = delete;

   private:
    ChangeGate& gate_;
  };

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t passes_ = 0;
  std::size_t closures_ = 0;
};

}  // namespace regenfs::volume
