#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <string>

#include "tests/support/files.h"

namespace regenfs::config {

// Gives each test an empty folder for the config file.
class ConfigFolder : public testing::Test {
 protected:
  void write(const std::string& bytes) const { test::write_file(file_, bytes); }
  std::string contents() const { return test::read_file(file_); }

  test::TemporaryFolder temporary_;
  std::filesystem::path folder_ = std::filesystem::canonical(temporary_.path());
  std::filesystem::path file_ = folder_ / "pool.yaml";
};

// Latin-1 text as UTF-16 or UTF-32, without a byte-order mark.
inline std::string widen(const std::string& text, std::size_t unit_bytes, bool big_endian) {
  std::string wide;
  for (const char letter : text) {
    wide.append(big_endian ? unit_bytes - 1 : 0, '\0');
    wide += letter;
    wide.append(big_endian ? 0 : unit_bytes - 1, '\0');
  }
  return wide;
}

}  // namespace regenfs::config
