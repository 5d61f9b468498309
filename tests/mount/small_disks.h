// Pools whose members each have a small filesystem, so that a few megabytes make many segments.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "tests/mount/pool.h"

namespace regenfs::test {

// Skips the test unless it runs as root.
class SmallDisks : public DirectoryPool {
 protected:
  void SetUp() override;
  void TearDown() override;

  // Makes member(1), member(2), ... links to empty directories, each on a filesystem of its own.
  void make_disks(const std::vector<int>& mebibytes);
  void make_disks(int count) { make_disks(std::vector<int>(count, 8)); }
  // Makes `count` disks and one more for each of `unused`, and a pool of the first `count` with the
  // code reed-solomon:n=4,k=2. Fills it, leaves it unmounted, and returns what it holds.
  Snapshot make_pool(int count, int unused = 0, Words init_flags = {});

  // Lets ssh://HOST/path lead to the path on this machine, unless cut_off() has named the host.
  Words remote_flags() const;
  std::string remote_member(const std::string& host, int number) const;
  void cut_off(const std::string& host) const;

  std::vector<double> stored_bytes() const;
  // Three of the first `count` members that hold shards of one segment.
  std::vector<int> three_that_share_a_segment(int count) const;
  // Checks that all data can be read without each pair of these members in turn.
  void expect_survives_pairs(const std::vector<int>& numbers, const Snapshot& expected,
                             const Words& flags = {}) const;

 private:
  std::vector<std::filesystem::path> filesystems_;
};

}  // namespace regenfs::test
