// The client's side of a connection: many calls at once over one ssh.
//
// - A thread of its own runs the child from start to end, so callers may come and go.
// - The first failure is final: every call that waits, and every later one, throws it as
//   kUnreachable.
// - What has been sent and not yet answered stays within the protocol's window.
#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "fs/member/remote/channel.h"

namespace regenfs::member::remote {

class SshProcess;

class Connection final : private Channel::Listener {
 public:
  struct Call;
  using Ticket = std::shared_ptr<Call>;

  // Does no I/O.
  Connection(std::vector<std::string> command, Clock::duration timeout);
  // Gives the far side a few seconds to finish and release its lock.
  ~Connection() override;

  // Starts the child and waits for the far side's greeting. Called once, before the rest.
  void connect();

  // Whether the far side's greeting, if it has come, offered a version that carries pools.
  bool knows_pools() const { return knows_pools_; }

  // Whether the far side or the link closed the connection. Silence and bad replies do not count.
  bool was_closed() const { return was_closed_; }

  // Sends a request, once the window has room for it.
  Ticket send(Bytes request, std::size_t reply_limit);
  // Returns the reply's body, or throws the error that it holds.
  Bytes wait(const Ticket& ticket);

  // Sends a request whose reply nobody waits for. These leave room in the window for the others.
  void post(Bytes request);
  // The first error that a posted request met.
  std::optional<MemberError> posted_error();

  // Ends the connection, and returns what calls now throw.
  MemberError fail(const std::string& cause);

 private:
  void greeted(const Greeting& greeting) override;
  std::size_t body_limit(Message::Type type, std::uint32_t id) override;
  void received(Message message) override;
  void tick() override;

  void enqueue(Bytes request, const Ticket& call);
  void run();
  // Runs one child to its end. Returns whether another is worth trying.
  bool run_child(bool last_try);

  const std::vector<std::string> command_;
  const Clock::duration timeout_;
  std::atomic<bool> knows_pools_ = true;
  std::atomic<bool> was_closed_ = false;
  SshProcess* child_ = nullptr;  // Only for thread_, while the channel runs.

  std::mutex mutex_;
  std::condition_variable changed_;  // The state below, or the room in the window.
  std::optional<Channel> channel_;
  bool greeted_ = false;
  std::optional<MemberError> failure_;
  std::optional<MemberError> posted_error_;
  std::map<std::uint32_t, Ticket> unanswered_;
  std::size_t unanswered_bytes_ = 0;
  std::uint32_t last_id_ = 0;
  std::thread thread_;
};

}  // namespace regenfs::member::remote
