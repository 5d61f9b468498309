// Applies the same random system calls to the mount and to a plain directory, and compares.
// It leaves out what filesystems may choose: block counts, directories' sizes and link counts.
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <optional>
#include <random>
#include <set>

#include "tests/posix/posix_fixture.h"

namespace regenfs::test {
namespace {

constexpr std::size_t kSpanBytes = 300'000;

// One step, drawn once and then applied to both sides.
struct Step {
  std::size_t kind;
  std::string path;
  std::string other_path;
  std::size_t slot;
  std::size_t other_slot;
  off_t offset;
  std::size_t bytes;
  unsigned choice;

  template <typename Value, std::size_t kCount>
  Value pick(const Value (&values)[kCount]) const {
    return values[choice % kCount];
  }
};

std::string draw_path(std::mt19937& random) {
  std::string path;
  for (auto depth = 1 + random() % 5 / 2; depth > 0; --depth) {
    path += random() % 300 == 0 ? std::string(255 + random() % 2, 'n')
                                : std::string(1, "abcd\xff"[random() % 5]);
    if (depth > 1) path += '/';
  }
  return path;
}

std::string outcome(long result) {
  return result < 0 ? fmt::format("errno {}", errno) : std::to_string(result);
}

std::string describe(int result, const struct stat& status) {
  if (result != 0) return outcome(result);
  if (S_ISDIR(status.st_mode)) return fmt::format("mode {:o}", status.st_mode);
  return fmt::format("mode {:o} links {} size {}", status.st_mode, status.st_nlink, status.st_size);
}

class Side {
 public:
  static constexpr std::size_t kKinds = 30;
  static constexpr std::size_t kSlots = 4;

  Side(Path root, bool xattrs) : root_(std::move(root)), xattrs_(xattrs) {}

  std::string apply(const Step& step) {
    return step.kind < kFirstOnHandle ? on_path(step) : on_handle(step);
  }
  void close_files() {
    for (std::optional<OpenFile>& file : files_) file.reset();
  }

  // Everything that must be the same on both sides, one entry a line.
  std::set<std::string> tree() const {
    std::set<std::string> lines;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(root_)) {
      struct stat status {};
      const int result = lstat(entry.path().c_str(), &status);
      std::string contents;
      if (S_ISREG(status.st_mode)) contents = read_file(entry.path());
      if (S_ISLNK(status.st_mode)) contents = std::filesystem::read_symlink(entry.path());
      lines.insert(fmt::format("{} {} {:x} {}", entry.path().lexically_relative(root_).string(),
                               describe(result, status), std::hash<std::string>{}(contents),
                               xattr(entry.path())));
    }
    return lines;
  }

 private:
  static constexpr std::size_t kFirstOnHandle = 19;

  std::string xattr(const Path& path) const {
    if (!xattrs_) return "";
    std::array<char, 64> value{};
    const std::string length = outcome(lgetxattr(path.c_str(), "user.x", value.data(), 40));
    return length + value.data();
  }

  std::string on_path(const Step& step) {
    const Path full = root_ / step.path;
    const Path other = root_ / step.other_path;
    const char* path = full.c_str();
    struct stat status {};
    switch (step.kind) {
      case 0:
      case 1:
      case 2: {
        // Without blocking, in case it is a FIFO.
        const int flags = step.pick({O_CREAT, O_CREAT, O_CREAT | O_EXCL, O_CREAT | O_TRUNC,
                                     O_CREAT | O_APPEND, O_NOFOLLOW, 0});
        return std::to_string(files_[step.slot].emplace(full, flags | O_RDWR | O_NONBLOCK).error());
      }
      case 3:
      case 4:
        return outcome(mkdir(path, 0777));
      case 5:
        return outcome(rmdir(path));
      case 6:
      case 7:
        return outcome(unlink(path));
      case 8:
      case 9:
      case 10:
        return outcome(renameat2(AT_FDCWD, path, AT_FDCWD, other.c_str(),
                                 step.pick({0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE})));
      case 11:
        return outcome(link(path, other.c_str()));
      case 12:
        return outcome(step.choice % 4 == 0 ? mkfifo(path, 0666)
                                            : symlink(step.other_path.c_str(), path));
      case 13:
        return outcome(chmod(path, 0700 | (step.choice & 07077)));
      case 14:
        return outcome(truncate(path, step.offset));
      case 15: {
        const timespec time = {step.offset * 1000, static_cast<long>(step.choice % 1'000'000'000)};
        const std::array times = {time, time};
        if (utimensat(AT_FDCWD, path, times.data(), AT_SYMLINK_NOFOLLOW) != 0) return outcome(-1);
        lstat(path, &status);
        return fmt::format("{}.{}", status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
      }
      case 16: {
        if (!xattrs_) return "";
        const std::string value(step.bytes % 50, 'v');
        const std::string result =
            outcome(step.choice % 4 == 0 ? lremovexattr(path, "user.x")
                                         : lsetxattr(path, "user.x", value.data(), value.size(),
                                                     step.pick({0, 0, 0, 1, 2})));
        return result + " " + xattr(full);
      }
      case 17: {
        std::error_code error;
        std::set<std::string> names;
        for (const auto& entry : std::filesystem::directory_iterator(full.parent_path(), error)) {
          if (!names.insert(entry.path().filename()).second) return "a name came twice";
        }
        std::string listing = error.message();
        for (const std::string& name : names) listing += "/" + name;
        return listing;
      }
      default:
        return describe(lstat(path, &status), status);
    }
  }

  std::string on_handle(const Step& step) {
    const std::optional<OpenFile>& file = files_[step.slot];
    struct stat status {};
    if (!file || fstat(file->fd(), &status) != 0 || !S_ISREG(status.st_mode)) return "no file";
    const int fd = file->fd();
    const auto length = static_cast<off_t>(step.bytes);
    switch (step.kind - kFirstOnHandle) {
      case 0:
      case 1:
      case 2:
        return outcome(
            pwrite(fd, random_bytes(step.bytes, step.choice).data(), step.bytes, step.offset));
      case 3:
        // Half the time from the daemon, not from the page cache.
        if (step.choice % 2 == 0) posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
        return std::to_string(std::hash<std::string>{}(file->get(step.bytes, step.offset)));
      case 4:
        return outcome(ftruncate(fd, step.offset));
      case 5:
        return outcome(fallocate(
            fd, step.pick({0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE}),
            step.offset, length));
      case 6:
        return copy(step, fd);
      case 7:
        return store_through_mapping(step, fd, static_cast<std::size_t>(status.st_size));
      case 8:
        return outcome(step.choice % 4 == 0 ? fsync(fd) : lseek(fd, 0, SEEK_END));
      default:
        return describe(0, status);
    }
  }

  std::string copy(const Step& step, int to) {
    const std::optional<OpenFile>& from = files_[step.other_slot];
    if (!from) return "no file";
    off_t from_offset = step.choice % 50'000;
    off_t to_offset = step.offset;
    for (std::size_t left = step.bytes; left > 0;) {
      const ssize_t count = copy_file_range(from->fd(), &from_offset, to, &to_offset, left, 0);
      if (count < 0) return outcome(count);
      if (count == 0) break;
      left -= static_cast<std::size_t>(count);
    }
    return std::to_string(to_offset);
  }

  static std::string store_through_mapping(const Step& step, int fd, std::size_t size_bytes) {
    void* mapping = mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (mapping == MAP_FAILED) return outcome(-1);
    const std::size_t start = static_cast<std::size_t>(step.offset) % size_bytes;
    std::ranges::copy(random_bytes(std::min(step.bytes, size_bytes - start), step.choice),
                      static_cast<char*>(mapping) + start);
    return outcome(munmap(mapping, size_bytes));
  }

  Path root_;
  bool xattrs_;
  std::array<std::optional<OpenFile>, kSlots> files_;
};

using Differential = PosixFixture;

TEST_F(Differential, RandomCallsDoWhatTheyDoInAPlainDirectory) {
  // Before Linux 6.6, tmpfs has no user xattrs to compare with.
  const bool xattrs = setxattr(folder().c_str(), "user.probe", "", 0, 0) == 0;
  std::array<int, Side::kKinds> successes{};
  for (unsigned seed = 1; seed <= 6; ++seed) {
    std::mt19937 random(seed);
    const std::string name = std::to_string(seed);
    std::filesystem::create_directory(folder() / name);
    std::filesystem::create_directory(at(name));
    Side plain(folder() / name, xattrs);
    Side mounted_side(at(name), xattrs);
    for (int count = 1; count <= 4000; ++count) {
      const Step step{random() % Side::kKinds,
                      draw_path(random),
                      draw_path(random),
                      random() % Side::kSlots,
                      random() % Side::kSlots,
                      static_cast<off_t>(random() % kSpanBytes),
                      1 + random() % (random() % 4 == 0 ? kSpanBytes : 5000),
                      static_cast<unsigned>(random())};
      const std::string expected = plain.apply(step);
      ASSERT_EQ(mounted_side.apply(step), expected)
          << "seed " << seed << ", step " << count << " of kind " << step.kind << " on "
          << step.path << " and " << step.other_path;
      if (!expected.starts_with("errno") && expected != "no file") ++successes[step.kind];
      if (count % 2000 != 0) continue;
      ASSERT_EQ(mounted_side.tree(), plain.tree()) << "seed " << seed << ", step " << count;
      plain.close_files();
      mounted_side.close_files();
      remount();
      ASSERT_EQ(mounted_side.tree(), plain.tree()) << "seed " << seed << ", step " << count;
    }
  }
  EXPECT_GE(std::ranges::min(successes), 10) << "some kind of call hardly ever succeeded";
}

}  // namespace
}  // namespace regenfs::test
