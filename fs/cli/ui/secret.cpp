#include "fs/cli/ui/secret.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <openssl/crypto.h>
#include <poll.h>
#include <termios.h>
#include <unistd.h>

#include <cstring>

#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/signals.h"
#include "fs/member/descriptor.h"

namespace regenfs::cli {
namespace {

constexpr std::size_t kMaxSecretBytes = std::size_t{64} * 1024;

class HiddenTyping {
 public:
  HiddenTyping(const std::string& prompt, int terminal) : terminal_(terminal) {
    tcgetattr(terminal_, &before_);
    termios hidden = before_;
    hidden.c_lflag &= ~ECHO;
    tcsetattr(terminal_, TCSANOW, &hidden);
    std::fputs(prompt.c_str(), stderr);
  }
  ~HiddenTyping() {
    tcsetattr(terminal_, TCSANOW, &before_);
    std::fputc('\n', stderr);
  }
  HiddenTyping(const HiddenTyping&) = delete;
  HiddenTyping& operator=(const HiddenTyping&) = delete;

 private:
  int terminal_;
  termios before_{};
};

// Takes a byte at a time, so that no buffer keeps a copy and the next line stays unread.
Secret read_secret(int file, bool one_line, const std::string& what) {
  Bytes bytes;
  bytes.reserve(kMaxSecretBytes + 1);
  int error = 0;
  while (bytes.size() <= kMaxSecretBytes && !stop_requested()) {
    pollfd input{file, POLLIN, 0};
    if (poll(&input, 1, 100) <= 0) continue;
    std::uint8_t byte = 0;
    const ssize_t got = read(file, &byte, 1);
    if (got < 0) error = errno;
    if (got <= 0) break;
    bytes.push_back(byte);
    if (one_line && byte == '\n') break;
  }
  const bool too_long = bytes.size() > kMaxSecretBytes;
  if (!bytes.empty() && bytes.back() == '\n') {
    bytes.pop_back();
    if (!bytes.empty() && bytes.back() == '\r') bytes.pop_back();
  }
  Secret secret(std::move(bytes));
  if (stop_requested()) throw std::runtime_error("interrupted");
  if (error != 0) throw UsageError(fmt::format("cannot read {}: {}", what, std::strerror(error)));
  if (too_long) throw UsageError(what + " is longer than 64 KiB; 32 random bytes are enough");
  return secret;
}

Secret ask(const std::string& prompt, int terminal = STDIN_FILENO) {
  const HiddenTyping hidden(prompt, terminal);
  return read_secret(terminal, true, "the passphrase");
}

// Pipes and read-only media cannot be synced, nor can a folder that may not be listed.
void make_durable(const member::Descriptor& file, const std::filesystem::path& path,
                  const std::string& what) {
  std::error_code ignored;
  const member::Descriptor folder(
      open(std::filesystem::canonical(path, ignored).parent_path().c_str(),
           O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  for (const member::Descriptor* one : {&file, &folder}) {
    if (!*one || fsync(one->get()) == 0 || errno == EINVAL || errno == EROFS) continue;
    throw UsageError(fmt::format("cannot sync {}, so it could be lost: {}. Nothing was changed",
                                 what, std::strerror(errno)));
  }
}

}  // namespace

Secret::~Secret() { OPENSSL_cleanse(bytes_.data(), bytes_.size()); }

Secret read_key_file(const std::filesystem::path& path, bool is_new) {
  const std::string what = "the key file " + path.string();
  const member::Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) throw UsageError(fmt::format("cannot read {}: {}", what, std::strerror(errno)));
  Secret secret = read_secret(file.get(), false, what);
  if (secret.bytes().empty()) {
    throw UsageError(what + " is empty; `head -c 32 /dev/urandom` makes a key");
  }
  if (is_new) make_durable(file, path, what);
  return secret;
}

Secret read_passphrase(const std::string& what, bool is_new) {
  const bool terminal = isatty(STDIN_FILENO) != 0;
  Secret secret = terminal ? ask("Enter " + what + ": ") : read_secret(STDIN_FILENO, true, what);
  if (secret.bytes().empty()) {
    throw UsageError(
        what +
        " is needed and none was given; type it, put it on standard input, or use a key file");
  }
  if (terminal && is_new && ask("Enter it again: ") != secret) {
    throw UsageError("the two passphrases differ; nothing was changed");
  }
  return secret;
}

Secret ask_passphrase_at_tty() {
  const member::Descriptor terminal(open("/dev/tty", O_RDONLY | O_CLOEXEC));
  if (!terminal) {
    throw UsageError(
        "the volume is encrypted, standard input carries the stream, and there is no terminal to "
        "ask at; give --key-file, or mount the volume first");
  }
  return ask("Enter the receiving volume's passphrase: ", terminal.get());
}

}  // namespace regenfs::cli
