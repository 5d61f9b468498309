// A simulated link in front of any member: it can be slow, stall, and end. Safe to share between
// threads.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "fs/member/member.h"

namespace regenfs::test {

class Line : public std::enable_shared_from_this<Line> {
 public:
  struct Shape {
    std::chrono::microseconds read_delay{0};
    std::chrono::microseconds write_delay{0};  // Of writes and syncs.
    double read_bytes_per_second = 0;          // Shared by all reads; 0 for no limit.
  };

  // One connection to `far`. It is remote, and has no cache on this side.
  std::shared_ptr<member::Member> connect(std::shared_ptr<member::Member> far);

  void set_shape(Shape shape);
  // While it is stalled, calls block.
  void set_stalled(bool stalled);
  // While it is down, new connections fail.
  void set_down(bool down);
  // Ends the connection, which releases its lock.
  void cut();
  // Does cut() and then `after` at this step from now. A call has two: before and after its work.
  void cut_at(int step, std::function<void()> after);
  bool cut_is_pending() const;

  std::uint64_t read_bytes() const;
  int connections() const;

 private:
  class End;
  using Clock = std::chrono::steady_clock;

  // Throws if the connection has ended.
  void step(int generation);
  void pay(std::size_t read_bytes, bool writes);

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  Shape shape_;
  Clock::time_point busy_until_;
  bool stalled_ = false;
  bool down_ = false;
  int generation_ = 0;
  int connections_ = 0;
  std::weak_ptr<member::Member> holder_;  // The far end that took the lock last.
  std::optional<int> steps_to_cut_;
  std::function<void()> after_cut_;
  std::uint64_t read_bytes_ = 0;
};

}  // namespace regenfs::test
