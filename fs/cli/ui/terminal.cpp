#include "fs/cli/ui/terminal.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"

namespace regenfs::cli {
namespace {

constexpr std::chrono::milliseconds kRedrawPause(100);
// A rate from less than this would give a wild time left.
constexpr std::uint64_t kSampleBytes = std::uint64_t{1} << 20;
constexpr std::string_view kClearLine = "\r\x1b[K";

bool write_all(int file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t put = write(file, text.data(), text.size());
    if (put < 0) return false;
    text.remove_prefix(put);
  }
  return true;
}

// A large pipe lets the programs at its two ends work at the same time.
void prepare_stream(int file, const char* refusal_of_terminal) {
  constexpr int kPipeBytes = 1 << 20;
  if (isatty(file) != 0) throw UsageError(refusal_of_terminal);
  fcntl(file, F_SETPIPE_SZ, kPipeBytes);
}

bool ready_in_a_moment(int file, short event) {
  constexpr int kMomentMilliseconds = 100;
  pollfd watched{file, event, 0};
  return poll(&watched, 1, kMomentMilliseconds) > 0;
}

}  // namespace

Terminal::~Terminal() { clear_meter(); }

void Terminal::use_key_files(std::filesystem::path current, std::filesystem::path next) {
  key_file_ = std::move(current);
  new_key_file_ = std::move(next);
}

void Terminal::print(std::string_view text) {
  const std::lock_guard lock(mutex_);
  clear_meter();
  if (!write_all(STDOUT_FILENO, text) && errno != EPIPE) throw_errno("write to standard output");
}

void Terminal::tell(Severity severity, std::string_view message) {
  const std::lock_guard lock(mutex_);
  clear_meter();
  write_all(STDERR_FILENO,
            fmt::format("regenfs: {}{}\n", severity == Severity::kWarning ? "warning: " : "",
                        printable(message, KeptText::kLines)));
}

void Terminal::show(const Meter& meter) {
  if (isatty(STDERR_FILENO) == 0) return;
  const std::lock_guard lock(mutex_);
  const Clock::time_point now = Clock::now();
  if (meter.activity != first_meter_.activity || meter.done < first_meter_.done) {
    first_meter_ = meter;
    started_ = now;
  } else if (now - drawn_ < kRedrawPause) {
    return;
  }
  drawn_ = now;
  const std::uint64_t total = std::max(meter.total, meter.done);
  std::string line =
      fmt::format("{}: {:3.0f}%  {} of {}", printable(meter.activity),
                  100 * ratio(meter.done, total), format_bytes(meter.done), format_bytes(total));
  if (meter.done - first_meter_.done > std::min(total / 100, kSampleBytes) && now > started_) {
    const double rate = static_cast<double>(meter.done - first_meter_.done) /
                        std::chrono::duration<double>(now - started_).count();
    line += fmt::format("  {}/s  {} left", format_bytes(static_cast<std::uint64_t>(rate)),
                        format_duration(static_cast<double>(total - meter.done) / rate));
  }
  winsize size{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0) {
    line.resize(std::min<std::size_t>(line.size(), size.ws_col - 1));
  }
  write_all(STDERR_FILENO, std::string(kClearLine) + line);
  meter_shown_ = true;
}

bool Terminal::cancelled() { return stop_requested(); }

std::optional<Secret> Terminal::secret(SecretKind kind) {
  const bool is_new = kind == SecretKind::kNew;
  const std::filesystem::path& file = is_new ? new_key_file_ : key_file_;
  if (struct stat status{}; is_new && stat(file.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
                            (status.st_mode & (S_IRGRP | S_IROTH)) != 0) {
    warn(fmt::format("other users can read the key file; `chmod 600 {}` stops that",
                     shell_word(file.string())));
  }
  if (!file.empty()) return read_key_file(file, is_new);
  if (kind == SecretKind::kFromFile) return std::nullopt;
  if (input_is_stream_) return ask_passphrase_at_tty();
  return read_passphrase(is_new ? "the new passphrase" : "the volume's passphrase", is_new);
}

void Terminal::write_output(ByteView bytes) {
  if (!std::exchange(output_is_stream_, true)) {
    prepare_stream(STDOUT_FILENO,
                   "standard output is a terminal; pipe it to `regenfs receive`, or into a file");
  }
  while (!bytes.empty()) {
    if (stop_requested()) throw std::runtime_error("interrupted");
    if (!ready_in_a_moment(STDOUT_FILENO, POLLOUT)) continue;
    const ssize_t put = write(STDOUT_FILENO, bytes.data(), bytes.size());
    if (put >= 0) {
      bytes = bytes.subspan(put);
    } else if (errno == EPIPE) {
      throw std::runtime_error("the program that reads the stream left before its end");
    } else if (errno != EAGAIN) {
      throw_errno("write to standard output");
    }
  }
}

std::optional<std::size_t> Terminal::read_input(ByteSpan out) {
  if (!std::exchange(input_is_stream_, true)) {
    prepare_stream(STDIN_FILENO,
                   "standard input is a terminal; pipe `regenfs send` into it, or a file");
  }
  if (!ready_in_a_moment(STDIN_FILENO, POLLIN)) return std::nullopt;
  const ssize_t got = read(STDIN_FILENO, out.data(), out.size());
  if (got >= 0) return got;
  if (errno != EAGAIN) throw_errno("read standard input");
  return std::nullopt;
}

void Terminal::clear_meter() {
  if (std::exchange(meter_shown_, false)) write_all(STDERR_FILENO, kClearLine);
}

}  // namespace regenfs::cli
