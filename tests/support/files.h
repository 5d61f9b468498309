// Files and folders for tests. Everything here throws if it fails.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <string>
#include <string_view>

namespace regenfs::test {

// A new folder under $TMPDIR, deleted with all it holds when this ends.
class TemporaryFolder {
 public:
  TemporaryFolder();
  ~TemporaryFolder();
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

// The same bytes for the same seed.
std::string random_bytes(std::size_t bytes, std::uint64_t seed);

enum class Durable { kNo, kYes };

std::string read_file(const std::filesystem::path& path);
// Makes the folders above it if need be.
void write_file(const std::filesystem::path& path, std::string_view contents,
                Durable durable = Durable::kNo);

// For each path below `root`: its mode, and the size and a hash of its contents or its target.
using Snapshot = std::map<std::string, std::string>;
Snapshot snapshot(const std::filesystem::path& root);

}  // namespace regenfs::test
