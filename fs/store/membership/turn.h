// The turn is the right to send new frames and to write labels. One thread has it at a time.
//
// A function that takes a `const Turn&` cannot be called without the turn.
#pragma once

#include <mutex>

namespace regenfs::store {

// Holds the turn for as long as it lives.
class Turn {
 private:
  friend class TurnLock;
  explicit Turn(std::mutex& mutex) : lock_(mutex) {}

  std::lock_guard<std::mutex> lock_;
};

class TurnLock {
 public:
  // Waits for the turn. A thread that has just had it cannot get it again ahead of one that waits.
  [[nodiscard]] Turn take() {
    const std::lock_guard next_in_line(line_);
    return Turn(turn_);
  }

 private:
  std::mutex line_;
  std::mutex turn_;
};

}  // namespace regenfs::store
