// Passphrases and key files. One newline at the end of either does not count.
#pragma once

#include <filesystem>
#include <string>
#include <utility>

#include "fs/util/bytes.h"

namespace regenfs::cli {

// Wipes itself when it ends.
class Secret {
 public:
  explicit Secret(Bytes bytes) : bytes_(std::move(bytes)) {}
  Secret(const Secret&) = default;
  Secret(Secret&&) noexcept = default;
  Secret& operator=(Secret other) {
    bytes_.swap(other.bytes_);
    return *this;
  }
  ~Secret();

  ByteView bytes() const { return bytes_; }
  bool operator==(const Secret&) const = default;

 private:
  Bytes bytes_;
};

// These throw UsageError for a secret that is missing, empty or too long.
// A new key file is synced, since the volume is about to depend on it.
Secret read_key_file(const std::filesystem::path& path, bool is_new);
// Reads one line of standard input. At a terminal it asks for `what`, hides the typing, and has it
// repeated if it is new.
Secret read_passphrase(const std::string& what, bool is_new);
// For when standard input carries something else: asks at the process's own terminal.
Secret ask_passphrase_at_tty();

}  // namespace regenfs::cli
