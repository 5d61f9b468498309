// Messages between two regenfs processes, over a stream socket.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "fs/cli/system/deadline.h"
#include "fs/member/descriptor.h"
#include "fs/util/bytes.h"

namespace regenfs::cli {

// A command may meet a daemon of another release, so these values never change. Add at the end.
enum class MessageKind : std::uint8_t {
  // From the process that has the volume open, on connection.
  kHello,
  kNotAllowed,
  // From the command.
  kFixedLayoutJob,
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
  // From the command, if the Hello allows it.
  kNamedFieldsJob,
  // From the process that does the work, for jobs that carry a stream.
  kOutput,
  kAskInput,  // The most bytes wanted, as a u32.
  // From the command, in answer to kAskInput.
  kInput,  // Empty if nothing has come yet.
  kInputEnded,
};

struct ControlMessage {
  MessageKind kind = MessageKind::kExit;
  Bytes body;
};

// Sending is safe from any thread, and receiving from one at a time. During a wait, `give_up` is
// asked ten times a second.
class MessageStream {
 public:
  explicit MessageStream(member::Descriptor socket);

  // False, and the stream is closed, if the peer has left or `give_up` came true.
  bool send(MessageKind kind, ByteView body = {}, const GiveUp& give_up = {});
  // Whether the peer keeps up, so that a short message can be sent without a wait.
  bool has_room() const;
  // Empty if the peer has left or `give_up` came true.
  std::optional<ControlMessage> receive(const GiveUp& give_up = {});
  // What has arrived, without a wait.
  std::optional<ControlMessage> receive_now();
  // Whether a receive has met the end.
  bool closed() const { return closed_; }

 private:
  member::Descriptor socket_;
  std::mutex send_mutex_;
  Bytes incoming_;  // The part of the next message that has come.
  bool closed_ = false;
};

}  // namespace regenfs::cli
