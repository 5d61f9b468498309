// One end of a connection: moves messages both ways over two descriptors and tells a silent peer
// from a slow one.
//
// - Each side sends a heartbeat whenever it has had nothing to send for a quarter of the timeout,
//   so the timeout passes without a single byte only if the peer or the link has stopped.
// - Only run() touches the descriptors, and it never blocks on one.
// - Messages of one priority leave in the order in which they were sent.
#pragma once

#include <atomic>
#include <chrono>
#include <deque>
#include <mutex>
#include <string>

#include "fs/member/descriptor.h"
#include "fs/member/remote/wire.h"

namespace regenfs::member::remote {

using Clock = std::chrono::steady_clock;

// "30 s".
std::string in_seconds(Clock::duration time);

class Channel {
 public:
  class Listener : public Parser::Listener {
   public:
    // Called after all activity, and at least once a heartbeat.
    virtual void tick() = 0;
  };

  struct Descriptors {
    int input = -1;
    int output = -1;
    int watched = -1;  // If set, input on it brings a tick() too.
  };

  enum class End {
    kClosed,   // By the peer.
    kSilent,   // Nothing came within the timeout.
    kStopped,  // By stop().
    kFlushed,  // finish() was called, and all has been sent.
  };

  enum class Priority { kNormal, kBulk };

  Channel(Side side, Clock::duration timeout);

  // Greets the peer, and calls the listener from this thread until the end. The descriptors must
  // be non-blocking, and SIGPIPE blocked or ignored. Throws FormatError, and what the listener
  // does. After kClosed it may be called again for another peer, if no message has been sent yet.
  End run(Descriptors descriptors, Listener& listener);
  // These three are for the thread that is in run().
  void set_timeout(Clock::duration timeout) { timeout_ = timeout; }
  Clock::duration timeout() const { return timeout_; }
  // For the first byte. A login takes many round trips, so a short timeout is stretched for it.
  Clock::duration login_timeout() const;

  // The rest are for any thread, and never wait. The callers bound the queue.
  void send(Message message, Priority priority = Priority::kNormal);
  std::size_t queued_bytes() const { return queued_bytes_; }
  void finish();
  void stop();

 private:
  // Makes the next queued message the one being sent. False if there is none.
  bool take_next();
  bool sending() const { return sent_bytes_ < head_.size() + body_.size(); }
  // Writes what it can without waiting. False if the peer no longer reads.
  bool write_some(int output);
  void wake();

  const Side side_;
  Clock::duration timeout_;
  const Descriptor wakeup_;
  std::atomic<bool> finishing_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<std::size_t> queued_bytes_ = 0;

  std::mutex mutex_;
  std::array<std::deque<Message>, 2> queues_;  // By priority.

  // What is being sent.
  Bytes head_;
  Bytes body_;
  std::size_t sent_bytes_ = 0;
};

}  // namespace regenfs::member::remote
