// The user of a command, who may be at this process's terminal or at another's.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "fs/cli/ui/secret.h"

namespace regenfs::cli {

enum class Severity : std::uint8_t { kNote, kWarning, kError };

enum class SecretKind : std::uint8_t {
  kFromFile,  // The volume's, but only if that takes no question.
  kCurrent,   // The volume's.
  kNew,
};

// In bytes.
struct Meter {
  std::string activity;
  std::uint64_t done = 0;
  std::uint64_t total = 0;
};

// tell() is safe from any thread; the rest are for the thread that runs the command.
class Console {
 public:
  virtual ~Console() = default;

  // A result, for standard output.
  virtual void print(std::string_view text) = 0;
  // One message, without a last newline, for standard error.
  virtual void tell(Severity severity, std::string_view message) = 0;
  virtual void show(const Meter& meter) = 0;
  // Whether the user has asked to stop, or has left.
  virtual bool cancelled() = 0;
  // Empty only for kFromFile.
  virtual std::optional<Secret> secret(SecretKind kind) = 0;

  // Standard output and input as streams of bytes. These throw if the stream fails, or if the
  // console has none.
  virtual void write_output(ByteView /*bytes*/) { throw std::logic_error("there is no output"); }
  // Fills the start of `out`, and returns how much: 0 at the end, and nothing if no byte has come
  // within a moment.
  virtual std::optional<std::size_t> read_input(ByteSpan /*out*/) {
    throw std::logic_error("there is no input");
  }

  void warn(std::string_view message) { tell(Severity::kWarning, message); }
};

}  // namespace regenfs::cli
