#include "fs/cli/control/relay.h"

#include <algorithm>
#include <array>

namespace regenfs::cli {
namespace {

constexpr std::size_t kPrintBytes = std::size_t{64} * 1024;
constexpr std::size_t kStreamPieceBytes = std::size_t{192} * 1024;  // Fits a socket's buffer.

ByteView bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

void answer_with_input(MessageStream& stream, Console& console, std::size_t wanted_bytes) {
  Bytes input(std::min(wanted_bytes, kStreamPieceBytes));
  const std::optional<std::size_t> got = console.read_input(input);
  stream.send(got == 0U ? MessageKind::kInputEnded : MessageKind::kInput,
              ByteView(input).first(got.value_or(0)));
}

}  // namespace

RelayedConsole::RelayedConsole(MessageStream& stream, GiveUp closing)
    : stream_(stream), closing_(std::move(closing)) {}

void RelayedConsole::print(std::string_view text) {
  for (std::size_t at = 0; at < text.size(); at += kPrintBytes) {
    stream_.send(MessageKind::kPrint, bytes_of(text.substr(at, kPrintBytes)), closing_);
  }
}

void RelayedConsole::tell(Severity severity, std::string_view message) {
  ByteWriter body;
  body.u8(static_cast<std::uint8_t>(severity));
  body.text(message.substr(0, kPrintBytes));
  stream_.send(MessageKind::kTell, body.bytes(), closing_);
}

void RelayedConsole::show(const Meter& meter) {
  if (!stream_.has_room()) return;
  ByteWriter body;
  body.text(meter.activity);
  body.u64(meter.done);
  body.u64(meter.total);
  stream_.send(MessageKind::kMeter, body.bytes(), closing_);
}

bool RelayedConsole::cancelled() {
  // A request to cancel is all that can arrive unasked.
  cancelled_ = cancelled_ || stream_.receive_now() || stream_.closed() || closing_();
  return cancelled_;
}

std::optional<Secret> RelayedConsole::secret(SecretKind kind) {
  stream_.send(MessageKind::kAskSecret, std::array{static_cast<std::uint8_t>(kind)}, closing_);
  std::optional<ControlMessage> reply = stream_.receive(closing_);
  if (!reply || reply->kind != MessageKind::kSecret ||
      (reply->body.empty() && kind != SecretKind::kFromFile)) {
    cancelled_ = true;
    throw std::runtime_error("interrupted");
  }
  if (reply->body.empty()) return std::nullopt;
  return Secret(std::move(reply->body));
}

void RelayedConsole::write_output(ByteView bytes) {
  while (!bytes.empty()) {
    const ByteView piece = bytes.first(std::min(bytes.size(), kStreamPieceBytes));
    if (!stream_.send(MessageKind::kOutput, piece, closing_)) {
      throw std::runtime_error("interrupted");
    }
    bytes = bytes.subspan(piece.size());
  }
}

std::optional<std::size_t> RelayedConsole::read_input(ByteSpan out) {
  ByteWriter wanted;
  wanted.u32(std::min(out.size(), kStreamPieceBytes));
  stream_.send(MessageKind::kAskInput, wanted.bytes(), closing_);
  const std::optional<ControlMessage> reply = stream_.receive(closing_);
  if (reply && reply->kind == MessageKind::kInputEnded) return 0;
  if (!reply || reply->kind != MessageKind::kInput || reply->body.size() > out.size()) {
    cancelled_ = true;
    throw std::runtime_error("interrupted");
  }
  if (reply->body.empty()) return std::nullopt;
  std::ranges::copy(reply->body, out.begin());
  return reply->body.size();
}

void RelayedConsole::exit(ExitCode code) {
  stream_.send(MessageKind::kExit, std::array{static_cast<std::uint8_t>(code)}, closing_);
}

std::optional<ExitCode> relay(MessageStream& stream, Console& console) {
  bool cancel_sent = false;
  const auto pass_on_cancel = [&] {
    if (!cancel_sent && console.cancelled()) {
      cancel_sent = true;
      stream.send(MessageKind::kCancel);
    }
    return false;
  };
  while (const std::optional<ControlMessage> message = stream.receive(pass_on_cancel)) {
    ByteReader body(message->body);
    switch (message->kind) {
      case MessageKind::kPrint:
        console.print(std::string(message->body.begin(), message->body.end()));
        break;
      case MessageKind::kTell: {
        const auto severity = static_cast<Severity>(body.u8());
        console.tell(severity, body.text());
        break;
      }
      case MessageKind::kMeter:
        console.show({body.text(), body.u64(), body.u64()});
        break;
      case MessageKind::kAskSecret: {
        const std::optional<Secret> secret = console.secret(static_cast<SecretKind>(body.u8()));
        stream.send(MessageKind::kSecret, secret ? secret->bytes() : ByteView());
        break;
      }
      case MessageKind::kOutput:
        console.write_output(message->body);
        break;
      case MessageKind::kAskInput:
        answer_with_input(stream, console, body.u32());
        break;
      case MessageKind::kTooLate:
        return std::nullopt;
      case MessageKind::kExit:
        return static_cast<ExitCode>(body.u8());
      default:
        throw std::runtime_error("the process that has the volume open sent an unknown message");
    }
    pass_on_cancel();
  }
  throw std::runtime_error(
      "the process that had the volume open ended without an answer; all that was committed is "
      "safe, and `regenfs status` shows what is left to do");
}

}  // namespace regenfs::cli
