// A console carried over a stream: one process works, and another shows it to the user.
#pragma once

#include <optional>

#include "fs/cli/control/message_stream.h"
#include "fs/cli/ui/console.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

// The working end. Output for a user who has left is dropped.
class RelayedConsole final : public Console {
 public:
  // Once `closing` is true the work counts as cancelled, and nothing waits for the user.
  RelayedConsole(MessageStream& stream, GiveUp closing);

  void print(std::string_view text) override;
  void tell(Severity severity, std::string_view message) override;
  void show(const Meter& meter) override;
  bool cancelled() override;
  std::optional<Secret> secret(SecretKind kind) override;
  void write_output(ByteView bytes) override;
  std::optional<std::size_t> read_input(ByteSpan out) override;

  void exit(ExitCode code);

 private:
  MessageStream& stream_;
  GiveUp closing_;
  bool cancelled_ = false;
};

// The user's end. Returns the exit code, or nothing if the other process turned the work down
// because it is closing the volume. Throws if that process dies.
std::optional<ExitCode> relay(MessageStream& stream, Console& console);

}  // namespace regenfs::cli
