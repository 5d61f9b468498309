#include "tests/mount/small_disks.h"

#include <sys/mount.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

namespace regenfs::test {

namespace fs = std::filesystem;

void SmallDisks::SetUp() {
  if (geteuid() != 0) GTEST_SKIP() << "small filesystems need root";
}

void SmallDisks::TearDown() {
  if (HasFailure() && mounted()) regenfs({"unmount", mount_point()});
  for (const fs::path& filesystem : filesystems_) umount2(filesystem.c_str(), MNT_DETACH);
}

void SmallDisks::make_disks(const std::vector<int>& mebibytes) {
  for (const int size : mebibytes) {
    const int number = static_cast<int>(filesystems_.size()) + 1;
    const fs::path filesystem = folder() / ("filesystem" + std::to_string(number));
    fs::create_directory(filesystem);
    const std::string options = "size=" + std::to_string(size) + "m";
    if (::mount("none", filesystem.c_str(), "tmpfs", 0, options.c_str()) != 0) {
      throw std::system_error(errno, std::generic_category(), "cannot mount a tmpfs");
    }
    filesystems_.push_back(filesystem);
    fs::create_directory(filesystem / "member");
    fs::create_directory_symlink(filesystem / "member", member(number));
  }
}

Snapshot SmallDisks::make_pool(int count, int unused, Words init_flags) {
  make_disks(count + unused);
  init_flags.insert(init_flags.end(), {"--code", "reed-solomon:n=4,k=2"});
  return make_filled(count, init_flags, 4 * kMiB);
}

Words SmallDisks::remote_flags() const {
  const fs::path script = folder() / "rsh";
  write_file(script, R"(test -e "$0.$1" && exit 255; shift; exec sh -c "$*")");
  return {"--rsh", "sh " + script.string(), "--remote-path", program()};
}

std::string SmallDisks::remote_member(const std::string& host, int number) const {
  return "ssh://" + host + member(number).string();
}

void SmallDisks::cut_off(const std::string& host) const {
  write_file(folder() / ("rsh." + host), "");
}

std::vector<double> SmallDisks::stored_bytes() const {
  std::vector<double> bytes;
  for (const std::string& text : status().column("/members", "stored_bytes")) {
    bytes.push_back(std::stod(text));
  }
  return bytes;
}

std::vector<int> SmallDisks::three_that_share_a_segment(int count) const {
  const fs::path segment = largest_shard(1).stem().stem();
  std::vector<int> numbers;
  for (const int number : one_to(count)) {
    for (const fs::directory_entry& shard : fs::directory_iterator(member(number) / "shards")) {
      if (shard.path().stem().stem() == segment) numbers.push_back(number);
    }
  }
  return {numbers.at(0), numbers.at(1), numbers.at(2)};
}

void SmallDisks::expect_survives_pairs(const std::vector<int>& numbers, const Snapshot& expected,
                                       const Words& flags) const {
  expect_readable_from_every(static_cast<int>(numbers.size()) - 2, numbers, expected, flags);
}

}  // namespace regenfs::test
