// Messages between two regenfs processes, over a stream socket.
#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>

#include "fs/member/descriptor.h"
#include "fs/util/bytes.h"

namespace regenfs::cli {

// The first two values and the start of kHello stay the same in every release.
enum class MessageKind : std::uint8_t {
  // From the process that has the volume open, on connection.
  kHello,
  kNotAllowed,
  // From the command.
  kJob,
  kAwaitClose,
  kUnmounted,
  kCancel,
  kSecret,
  // From the process that does the work.
  kPrint,
  kTell,
  kMeter,
  kAskSecret,
  kTooLate,  // The volume is being closed: start again.
  kExit,
};

struct Message {
  MessageKind kind = MessageKind::kExit;
  Bytes body;
};

// Sending is safe from any thread, and receiving from one at a time.
class Channel {
 public:
  // Asked ten times a second during a wait.
  using GiveUp = std::function<bool()>;

  explicit Channel(member::Descriptor socket);

  // False, and the channel is closed, if the peer has left or `give_up` came true.
  bool send(MessageKind kind, ByteView body = {}, const GiveUp& give_up = {});
  // Whether the peer keeps up, so that a short message can be sent without a wait.
  bool has_room() const;
  // Empty if the peer has left or `give_up` came true.
  std::optional<Message> receive(const GiveUp& give_up = {});
  // What has arrived, without a wait.
  std::optional<Message> receive_now();
  // Whether a receive has met the end.
  bool closed() const { return closed_; }

 private:
  member::Descriptor socket_;
  std::mutex send_mutex_;
  Bytes incoming_;  // The part of the next message that has come.
  bool closed_ = false;
};

// A GiveUp that comes true after some time.
Channel::GiveUp after_seconds(double seconds);

}  // namespace regenfs::cli
