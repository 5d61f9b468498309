#include "fs/member/remote/wire.h"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "config/text.h"
#include "fs/util/text.h"

namespace regenfs::member::remote {
namespace {

// The two differ, so that an echo is not taken for an answer.
ByteView magic(Side sender) {
  const char* const text = sender == Side::kClient ? "\0regenfs client\n" : "\0regenfs server\n";
  return {reinterpret_cast<const std::uint8_t*>(text), 16};
}

FormatError noise_error(Side sender, const Bytes& noise) {
  if (sender == Side::kClient) {
    return FormatError("the client is not regenfs; this command is run by regenfs over ssh");
  }
  const std::string text(noise.begin(), std::find(noise.begin() + 1, noise.end(), 0));
  return FormatError(
      fmt::format("the far side printed {} in place of regenfs's greeting; make its login scripts "
                  "print nothing when there is no terminal, and check remote_path",
                  config::in_quotes(config::trim(text))));
}

}  // namespace

bool fill(Bytes& to, std::size_t size, ByteView& from) {
  const ByteView taken = from.first(std::min(from.size(), size - to.size()));
  to.insert(to.end(), taken.begin(), taken.end());
  from = from.subspan(taken.size());
  return to.size() == size;
}

Bytes Greeting::encode(Side sender) const {
  ByteWriter out;
  out.raw(magic(sender));
  out.u16(oldest_version);
  out.u16(newest_version);
  out.u32(timeout_milliseconds);
  return std::move(out.bytes());
}

std::array<std::uint8_t, kHeaderBytes> Message::header() const {
  std::array<std::uint8_t, kHeaderBytes> bytes{static_cast<std::uint8_t>(type)};
  store_little_endian(id, &bytes[1]);
  store_little_endian(static_cast<std::uint32_t>(body.size()), &bytes[5]);
  return bytes;
}

void Parser::feed(ByteView bytes) {
  if (!greeted_) read_greeting(bytes);
  while (!bytes.empty()) {
    if (!message_) read_header(bytes);
    if (message_ && fill(message_->body, body_bytes_, bytes)) {
      listener_.received(*std::exchange(message_, std::nullopt));
    }
  }
}

void Parser::read_greeting(ByteView& bytes) {
  const bool whole = fill(prefix_, kGreetingBytes, bytes);
  const ByteView expected = magic(sender_);
  if (!std::equal(expected.begin(), expected.begin() + std::min(expected.size(), prefix_.size()),
                  prefix_.begin())) {
    constexpr std::size_t kNoiseBytes = 200;
    fill(prefix_, kNoiseBytes, bytes);
    throw noise_error(sender_, prefix_);
  }
  if (!whole) return;
  ByteReader in(ByteView(prefix_).subspan(expected.size()));
  const Greeting greeting{in.u16(), in.u16(), in.u32()};
  if (std::max(greeting.oldest_version, kOldestVersion) >
      std::min(greeting.newest_version, kNewestVersion)) {
    throw FormatError(fmt::format(
        "the {} speaks protocol versions {} to {}, and this regenfs {} to {}; upgrade the older",
        sender_ == Side::kClient ? "client" : "far side", greeting.oldest_version,
        greeting.newest_version, kOldestVersion, kNewestVersion));
  }
  prefix_.clear();
  greeted_ = true;
  listener_.greeted(greeting);
}

void Parser::read_header(ByteView& bytes) {
  if (!fill(prefix_, kHeaderBytes, bytes)) return;
  ByteReader in(prefix_);
  Message message{static_cast<Message::Type>(in.u8()), in.u32()};
  body_bytes_ = in.u32();
  prefix_.clear();
  if (message.type == Message::Type::kHeartbeat && body_bytes_ == 0) return;
  const bool reply = message.type == Message::Type::kDone || message.type == Message::Type::kFailed;
  if (sender_ == Side::kServer ? !reply : message.type != Message::Type::kRequest) {
    throw FormatError(
        fmt::format("a message has the unexpected type {}", static_cast<int>(message.type)));
  }
  if (const std::size_t limit = listener_.body_limit(message.type, message.id);
      body_bytes_ > limit) {
    throw FormatError(
        fmt::format("a message of {} bytes is over its limit of {}", body_bytes_, limit));
  }
  message.body.reserve(body_bytes_);
  message_ = std::move(message);
}

std::string printable_line(std::string_view text) {
  std::string line;
  for (const char byte : config::trim(text)) {
    if (byte != '\n' && byte != '\r' && byte != '\t') {
      line += byte;
    } else if (!line.ends_with(' ')) {
      line += ' ';
    }
  }
  return printable(line, KeptText::kLine, StandIn::kQuestionMark);
}

}  // namespace regenfs::member::remote
