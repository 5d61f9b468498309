// Runs calls on one member, so that members work in parallel and a hung one holds nobody up.
//
// - Calls on the write lane run one at a time, in order. Once one fails for any reason but lack of
//   space, all later ones fail too: a sync that succeeds after a failure proves nothing.
// - When a call outlasts the deadline the port is dead: every wait and every later call fails. The
//   stuck call may still finish much later, so a call must own all that it touches.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <type_traits>

#include "fs/member/member.h"
#include "fs/member/short_wait.h"

namespace regenfs::member {

enum class Lane {
  kWrite,
  kDemand,  // Reads that someone is waiting for.
  kStream,  // Bulk reads, started in order.
};

enum class Weight {
  kSmall,  // Runs in the caller if the member is in memory.
  kLarge,
  kBackground,  // Large, and on a local disk it gives way to the demand lane. See disk_arm.h.
};

class Port;

// The outcome of a call. An empty ticket stands for one that succeeded.
class Ticket {
 public:
  bool done() const;
  // Returns the failure, if any. What the call wrote may be used only if there was none.
  std::optional<MemberError> wait() const;
  // Waits no longer than this, and returns whether wait() would now return at once.
  bool wait_for(std::chrono::duration<double> limit) const;
  // When the call ended. The clock's zero unless it has, and ran in one of the port's threads.
  std::chrono::steady_clock::time_point end_time() const;

 private:
  friend class Port;
  struct Job;
  struct Queues;

  std::shared_ptr<Job> job_;
  std::shared_ptr<Queues> queues_;  // Null if it ran in the caller.
};

// The outcome of a call that returns a value.
template <typename T>
struct Pending {
  Ticket ticket;
  std::shared_ptr<T> value;

  T& get() const {
    if (std::optional<MemberError> error = ticket.wait()) throw MemberError(*error);
    return *value;
  }
};

class Port {
 public:
  using Call = std::function<void(Member&)>;

  // Without threads every call runs in the caller, and there is no deadline.
  Port(std::shared_ptr<Member> member, bool threads, std::chrono::duration<double> timeout);
  Port(const Port&) = delete;
  Port& operator=(const Port&) = delete;
  ~Port() { close(); }

  Ticket submit(Lane lane, Weight weight, Call call);

  template <typename Function, typename T = std::invoke_result_t<Function, Member&>>
  Pending<T> ask(Lane lane, Weight weight, Function function) {
    auto value = std::make_shared<T>();
    return {submit(lane, weight,
                   [value, function = std::move(function)](Member& member) {
                     *value = function(member);
                   }),
            value};
  }

  // As Member::read_now, in the caller.
  bool read_now(ShardId shard, std::uint64_t offset, ByteSpan out) {
    return member_->read_now(shard, offset, out);
  }
  // After a small read_now() has failed: repeats `again` for a moment, if that may bring the bytes.
  // Recent kernels start the read that they refuse to wait for.
  template <typename Again>
  bool wait_briefly(const Again& again) {
    return threads_ && !traits().instant && !traits().remote && short_wait_.until(again);
  }
  Traits traits() const { return member_->traits(); }
  bool link_ended() const { return member_->link_ended(); }
  void allow_reconnection(const Reconnection& how) { member_->allow_reconnection(how); }

  // Fails the calls that have not started, waits up to the deadline for the rest, and unlocks.
  void close();

 private:
  const std::shared_ptr<Member> member_;
  const bool threads_;
  const std::shared_ptr<Ticket::Queues> queues_;
  ShortWait short_wait_;
};

}  // namespace regenfs::member
