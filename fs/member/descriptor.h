// File descriptors, and system calls on them that throw MemberError.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "fs/member/member_error.h"
#include "fs/util/bytes.h"

namespace regenfs::member {

// Throws "cannot <action>: <errno's text>".
[[noreturn]] void throw_errno(const std::string& action,
                              MemberError::Kind kind = MemberError::Kind::kIo);
// The same, but as kNoSpace if that is what errno says.
[[noreturn]] void throw_write_errno(const std::string& action);

class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor();

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

  // Opens a name in this directory, never through a symbolic link. Empty, with errno, on failure.
  Descriptor open_at(const std::string& name, int flags) const;
  // The names in this directory, without "." and "..".
  std::vector<std::string> list() const;

  std::size_t read_at(std::uint64_t offset, ByteSpan out) const;
  void write_at(std::uint64_t offset, std::span<const ByteView> pieces) const;
  void resize(std::uint64_t bytes) const;
  void sync_data() const;
  void sync_directory() const;

 private:
  int fd_ = -1;
};

}  // namespace regenfs::member
