// File descriptors, and system calls on them that throw MemberError.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "fs/member/member_error.h"
#include "fs/util/bytes.h"
#include "fs/util/owned_descriptor.h"

namespace regenfs::member {

// Throws "cannot <action>: <errno's text>".
[[noreturn]] void throw_errno(const std::string& action,
                              MemberError::Kind kind = MemberError::Kind::kIo);
// The same, but as kNoSpace if that is what errno says.
[[noreturn]] void throw_write_errno(const std::string& action);

class Descriptor : public OwnedDescriptor {
 public:
  using OwnedDescriptor::OwnedDescriptor;

  // Opens a name in this directory, never through a symbolic link. Empty, with errno, on failure.
  Descriptor open_at(const std::string& name, int flags) const;
  // The names in this directory, without "." and "..".
  std::vector<std::string> list() const;

  std::size_t read_at(std::uint64_t offset, ByteSpan out) const;
  void write_at(std::uint64_t offset, std::span<const ByteView> pieces) const;
  void resize(std::uint64_t bytes) const;
  void sync_data() const;
  void sync_directory() const;
};

}  // namespace regenfs::member
