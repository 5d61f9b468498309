#pragma once

#include <stdexcept>
#include <string>

namespace regenfs::config {

// A config or an argument that cannot be used, or a config that cannot be written. The message
// names the cause and what to do next, after "file:line: " where those are known.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;

  // Lines count from 1; 0 stands for the file as a whole.
  ConfigError(const std::string& file, int line, const std::string& message)
      : std::runtime_error(file + (line > 0 ? ":" + std::to_string(line) : "") + ": " + message) {}
};

}  // namespace regenfs::config
