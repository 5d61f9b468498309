#pragma once

#include <cerrno>
#include <stdexcept>
#include <string>
#include <system_error>

namespace regenfs::volume {

// An operation that the filesystem refuses, such as making a name that exists.
class VolumeError : public std::runtime_error {
 public:
  explicit VolumeError(std::errc code) : VolumeError(code, std::make_error_code(code).message()) {}
  VolumeError(std::errc code, const std::string& message)
      : std::runtime_error(message), code_(code) {}

  std::errc code() const { return code_; }

 private:
  std::errc code_;
};

class QuotaExceeded : public VolumeError {
 public:
  QuotaExceeded() : VolumeError(std::errc{EDQUOT}) {}
};

}  // namespace regenfs::volume
