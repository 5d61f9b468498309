#pragma once

#include <stdexcept>
#include <string>

namespace regenfs::fuse {

// The message names the cause and what to do next.
class MountError : public std::runtime_error {
 public:
  enum class Kind {
    kUsage,   // A wrong option or mount point.
    kFailed,  // The system cannot mount, or the connection broke.
  };

  MountError(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

}  // namespace regenfs::fuse
