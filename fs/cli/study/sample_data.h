// The files that a comparison stores with every code, and reads back.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "fs/util/bytes.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

class SampleData {
 public:
  // Hears how many bytes are done, and may throw.
  using Heartbeat = std::function<void(std::uint64_t done_bytes)>;

  // One file of bytes that look random, and are the same on every run.
  static SampleData made_up(std::uint64_t bytes);
  // A file, or the directories and regular files below a directory. Throws UsageError.
  static SampleData found_at(const std::filesystem::path& path, const Heartbeat& heartbeat);

  std::uint64_t bytes() const { return bytes_; }

  // Both throw if a file is no longer as it was found. verify() also throws if a byte differs.
  void store(volume::Volume& files, const Heartbeat& heartbeat) const;
  void verify(volume::Volume& files, const Heartbeat& heartbeat) const;

 private:
  struct Entry {
    std::size_t depth = 0;  // Entries follow their directory, at one more than its depth.
    std::filesystem::path source;
    bool is_directory = false;
    std::uint64_t bytes = 0;
    std::filesystem::file_time_type modified;
  };
  using Opener = std::function<volume::InodeId(volume::InodeId directory, const Entry&)>;
  using PieceTaker = std::function<void(const Entry&, volume::InodeId, std::uint64_t, ByteView)>;

  void add(std::size_t depth, const std::filesystem::directory_entry& found);
  static void require_unchanged(const Entry& entry);
  void walk(const Opener& open, const PieceTaker& take, const Heartbeat& heartbeat) const;

  std::vector<Entry> entries_;
  std::uint64_t bytes_ = 0;
  Bytes noise_;  // Each piece of made-up data is another window on it. Empty for real files.
};

}  // namespace regenfs::cli
