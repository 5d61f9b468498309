// A mounted volume of five members, and thin wrappers over system calls.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <string>
#include <string_view>

#include "tests/support/mount_fixture.h"

namespace regenfs::test {

using Path = std::filesystem::path;

// The errno of a call that returned `result`; 0 if it succeeded.
inline int errno_of(long result) { return result < 0 ? errno : 0; }

class OpenFile {
 public:
  explicit OpenFile(int descriptor) : descriptor_(descriptor), error_(errno_of(descriptor)) {}
  OpenFile(const Path& path, int flags, mode_t mode = 0644)
      : OpenFile(open(path.c_str(), flags | O_CLOEXEC, mode)) {}
  ~OpenFile() {
    if (descriptor_ >= 0) close(descriptor_);
  }
  OpenFile(const OpenFile&) = delete;
  OpenFile& operator=(const OpenFile&) = delete;

  int fd() const { return descriptor_; }
  int error() const { return error_; }
  bool put(std::string_view bytes, off_t offset) const {
    return pwrite(descriptor_, bytes.data(), bytes.size(), offset) == std::ssize(bytes);
  }
  std::string get(std::size_t bytes, off_t offset) const {
    std::string out(bytes, '?');
    const ssize_t count = pread(descriptor_, out.data(), bytes, offset);
    return count < 0 ? "errno " + std::to_string(errno) : out.substr(0, count);
  }

 private:
  int descriptor_;
  int error_;
};

class PosixFixture : public MountFixture {
 protected:
  void SetUp() override {
    init(5);
    mount();
  }
  void TearDown() override {
    if (mounted()) unmount();
  }

  Path at(const std::string& name) const { return mount_point() / name; }
  void remount(const Words& flags = {}) const {
    unmount();
    mount(flags);
  }
  static struct stat status(const Path& path) {
    struct stat found {};
    EXPECT_EQ(errno_of(lstat(path.c_str(), &found)), 0) << path;
    return found;
  }
  std::uint64_t inodes_in_use() const {
    struct statvfs found {};
    EXPECT_EQ(errno_of(statvfs(mount_point().c_str(), &found)), 0);
    return found.f_files - found.f_ffree;
  }
};

}  // namespace regenfs::test
