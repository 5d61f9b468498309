// The console of this process: its standard streams, its signals and its key files.
#pragma once

#include <chrono>
#include <filesystem>
#include <mutex>

#include "fs/cli/ui/console.h"

namespace regenfs::cli {

class Terminal final : public Console {
 public:
  Terminal() = default;
  ~Terminal() override;

  // Secrets come from these files, or from standard input where the path is empty.
  void use_key_files(std::filesystem::path current, std::filesystem::path next = {});

  // Throws if standard output takes no more, unless its reader has left.
  void print(std::string_view text) override;
  void tell(Severity severity, std::string_view message) override;
  // Draws a line with the rate and the time left, if standard error is a terminal.
  void show(const Meter& meter) override;
  bool cancelled() override;
  std::optional<Secret> secret(SecretKind kind) override;
  // Both refuse a terminal. Once input has been read, a passphrase is asked for at /dev/tty.
  void write_output(ByteView bytes) override;
  std::optional<std::size_t> read_input(ByteSpan out) override;

 private:
  using Clock = std::chrono::steady_clock;

  void clear_meter();

  std::filesystem::path key_file_;
  std::filesystem::path new_key_file_;
  std::mutex mutex_;
  bool meter_shown_ = false;
  bool output_is_stream_ = false;
  bool input_is_stream_ = false;
  Meter first_meter_;
  Clock::time_point started_;
  Clock::time_point drawn_;
};

}  // namespace regenfs::cli
