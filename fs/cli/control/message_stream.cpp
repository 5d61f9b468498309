#include "fs/cli/control/message_stream.h"

#include <openssl/crypto.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>

namespace regenfs::cli {
namespace {

// A message is the length of its body as a u32, its kind, and its body.
constexpr std::size_t kHeaderBytes = 5;
constexpr std::size_t kMaxBodyBytes = std::size_t{4} << 20;
constexpr int kPauseMilliseconds = 100;

bool ready(const member::Descriptor& socket, short event, int milliseconds) {
  pollfd watched{socket.get(), event, 0};
  return poll(&watched, 1, milliseconds) > 0;
}

bool send_all(const member::Descriptor& socket, ByteView bytes, const GiveUp& give_up) {
  while (!bytes.empty()) {
    const ssize_t put = send(socket.get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (put >= 0) {
      bytes = bytes.subspan(put);
    } else if (errno != EAGAIN ||
               (!ready(socket, POLLOUT, kPauseMilliseconds) && give_up && give_up())) {
      return false;
    }
  }
  return true;
}

}  // namespace

MessageStream::MessageStream(member::Descriptor socket) : socket_(std::move(socket)) {}

bool MessageStream::send(MessageKind kind, ByteView body, const GiveUp& give_up) {
  std::array<std::uint8_t, kHeaderBytes> header{};
  store_little_endian(static_cast<std::uint32_t>(body.size()), header.data());
  header.back() = static_cast<std::uint8_t>(kind);
  const std::lock_guard lock(send_mutex_);
  if (send_all(socket_, header, give_up) && send_all(socket_, body, give_up)) return true;
  shutdown(socket_.get(), SHUT_RDWR);
  return false;
}

bool MessageStream::has_room() const { return ready(socket_, POLLOUT, 0); }

std::optional<ControlMessage> MessageStream::receive(const GiveUp& give_up) {
  while (true) {
    std::optional<ControlMessage> message = receive_now();
    if (message || closed_ || (give_up && give_up())) return message;
    ready(socket_, POLLIN, kPauseMilliseconds);
  }
}

std::optional<ControlMessage> MessageStream::receive_now() {
  while (!closed_) {
    const std::size_t have = incoming_.size();
    const std::size_t body_bytes =
        have < kHeaderBytes ? 0 : load_little_endian<std::uint32_t>(incoming_.data());
    if (have == kHeaderBytes + body_bytes) {
      ControlMessage message{static_cast<MessageKind>(incoming_[kHeaderBytes - 1]),
                             {incoming_.begin() + kHeaderBytes, incoming_.end()}};
      OPENSSL_cleanse(incoming_.data(), have);  // It may have been a secret.
      incoming_.clear();
      return message;
    }
    if (body_bytes > kMaxBodyBytes) break;
    incoming_.resize(kHeaderBytes + body_bytes);
    const ssize_t got =
        recv(socket_.get(), incoming_.data() + have, incoming_.size() - have, MSG_DONTWAIT);
    const bool later = got < 0 && errno == EAGAIN;
    incoming_.resize(have + std::max<ssize_t>(got, 0));
    if (later) return std::nullopt;
    if (got <= 0) break;
  }
  closed_ = true;
  return std::nullopt;
}

}  // namespace regenfs::cli
