// How the two ends of a connection greet each other and delimit messages. docs/protocol.md
// describes the bytes. Whatever is malformed throws FormatError.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fs/util/bytes.h"

namespace regenfs::member::remote {

inline constexpr std::uint16_t kOldestVersion = 1;
inline constexpr std::uint16_t kNewestVersion = 2;
inline constexpr std::uint16_t kFirstPoolVersion = 2;
inline constexpr std::size_t kGreetingBytes = 24;
inline constexpr std::size_t kHeaderBytes = 9;

enum class Side { kClient, kServer };

// What each side sends first. Its form is the same in every version.
struct Greeting {
  std::uint16_t oldest_version = kOldestVersion;
  std::uint16_t newest_version = kNewestVersion;
  std::uint32_t timeout_milliseconds = 0;  // The client's holds for both sides.

  Bytes encode(Side sender) const;
  // Whether the version that this program shares with the sender can carry a pool's requests.
  bool knows_pools() const { return newest_version >= kFirstPoolVersion; }
};

struct Message {
  enum class Type : std::uint8_t { kHeartbeat = 0, kRequest = 1, kDone = 2, kFailed = 3 };

  Type type = Type::kHeartbeat;
  std::uint32_t id = 0;  // A reply has that of its request.
  Bytes body;

  std::array<std::uint8_t, kHeaderBytes> header() const;
};

// Cuts a stream that arrives in any pieces into a greeting and messages. Skips heartbeats.
class Parser {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    // The two sides have a version in common.
    virtual void greeted(const Greeting& greeting) = 0;
    // How long this message may be. Asked before any room is made for it.
    virtual std::size_t body_limit(Message::Type type, std::uint32_t id) = 0;
    virtual void received(Message message) = 0;
  };

  Parser(Side sender, Listener& listener) : sender_(sender), listener_(listener) {}

  // Must not be called again once it has thrown.
  void feed(ByteView bytes);

 private:
  void read_greeting(ByteView& bytes);
  void read_header(ByteView& bytes);

  Side sender_;
  Listener& listener_;
  bool greeted_ = false;
  Bytes prefix_;  // What has come of the greeting or of a header.
  std::optional<Message> message_;
  std::size_t body_bytes_ = 0;
};

// Moves bytes from `from` until `to` holds `size`, and returns whether it does.
bool fill(Bytes& to, std::size_t size, ByteView& from);

// Text from the other side as one line that is safe to print.
std::string printable_line(std::string_view text);

}  // namespace regenfs::member::remote
