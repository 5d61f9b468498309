// A volume on a log in memory. Every test ends with a check of the metadata.
#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/volume/volume.h"
#include "tests/support/files.h"
#include "tests/support/memory_log.h"

namespace regenfs::volume {

inline constexpr std::uint64_t kKiB = 1024;
inline constexpr std::uint64_t kMiB = 1024 * kKiB;
using Strings = std::vector<std::string>;

// The errno that a mount would give for `action`; 0 if it succeeds.
inline int errno_of(const std::function<void()>& action) {
  try {
    action();
  } catch (const VolumeError& error) {
    return static_cast<int>(error.code());
  } catch (const store::StoreError& error) {
    if (error.kind() == store::StoreError::Kind::kNoSpace) return ENOSPC;
    return error.kind() == store::StoreError::Kind::kReadOnly ? EROFS : EIO;
  }
  return 0;
}

#define EXPECT_ERRNO(code, statement) EXPECT_EQ(errno_of([&] { statement; }), code)

class VolumeTest : public testing::Test {
 protected:
  explicit VolumeTest(test::MemoryLogSizes sizes = {}) : log(sizes) { open(); }

  void TearDown() override {
    log.before_read({});
    if (volume) {
      EXPECT_EQ(volume->check(), Strings{});
    }
  }

  // The clock ticks once for each look at it.
  void open(VolumeOptions options = {.background = false}) {
    options.clock = [this] { return Timestamp{++ticks_, 0}; };
    options.warn = [this](const std::string& message) {
      const std::lock_guard lock(warnings_mutex_);
      warnings_ += message + "\n";
    };
    volume.emplace(log, std::move(options));
  }
  void crash(VolumeOptions options = {.background = false}) {
    volume.reset();
    log.crash();
    open(std::move(options));
  }
  void remount(VolumeOptions options = {.background = false}) {
    volume->close();
    crash(std::move(options));
  }

  InodeId make_file(const std::string& name, std::string_view contents = {},
                    InodeId directory = kRootInode) {
    const InodeId file = volume->create(directory, name, {.mode = S_IFREG | 0644}).inode;
    write(file, 0, contents);
    return file;
  }
  InodeId make_directory(const std::string& name, InodeId directory = kRootInode) {
    return volume->create(directory, name, {.mode = S_IFDIR | 0755}).inode;
  }
  void write(InodeId file, std::uint64_t offset, std::string_view bytes) {
    volume->write(file, offset,
                  {reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
  }
  std::string read(InodeId file, std::uint64_t offset, std::size_t bytes) {
    std::string out(bytes, '?');
    out.resize(volume->read(file, offset, {reinterpret_cast<std::uint8_t*>(out.data()), bytes}));
    return out;
  }
  std::string contents(InodeId file) { return read(file, 0, volume->attributes(file).size_bytes); }
  Strings names(InodeId directory = kRootInode) {
    Strings found;
    for (const DirectoryEntry& entry : volume->list(directory)) found.push_back(entry.name);
    return found;
  }
  std::uint64_t live_bytes() {
    const Usage usage = volume->statfs();
    return usage.total_bytes - usage.available_bytes;
  }
  std::string warnings() {
    const std::lock_guard lock(warnings_mutex_);
    return warnings_;
  }

 private:
  std::atomic<std::int64_t> ticks_ = 0;
  std::mutex warnings_mutex_;
  std::string warnings_;

 protected:
  test::MemoryLog log;
  std::optional<Volume> volume;
};

}  // namespace regenfs::volume
