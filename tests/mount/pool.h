// What the tests of this folder add to the mount fixture.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "tests/support/mount_fixture.h"

namespace regenfs::test {

inline constexpr std::size_t kKiB = 1024;
inline constexpr std::size_t kMiB = 1024 * kKiB;

// A JSON value, as the text of each leaf by its JSON pointer, such as "/members/0/state".
class Fields {
 public:
  explicit Fields(const std::string& json);

  bool has(const std::string& pointer) const { return leaves_.contains(pointer); }
  // These throw if there is no such leaf.
  const std::string& text(const std::string& pointer) const;
  double number(const std::string& pointer) const { return std::stod(text(pointer)); }
  // The leaf `key` of each element of `array`.
  Words column(const std::string& array, const std::string& key = "") const;

 private:
  std::map<std::string, std::string> leaves_;
};

// One for each line.
std::vector<Fields> json_lines(const std::string& text);

class DirectoryPool : public MountFixture {
 protected:
  // Writes a few files of assorted kinds and one of `large_bytes` into the mount.
  void fill(std::size_t large_bytes = 300 * kKiB) const;
  // Makes a volume, fills it and leaves it unmounted. Returns what it holds.
  Snapshot make_filled(int count, const Words& init_flags = {},
                       std::size_t large_bytes = 300 * kKiB) const;
  // What a read-only mount shows.
  Snapshot contents(Words flags = {}) const;
  // The same with these members out of the way.
  Snapshot contents_without(const std::vector<int>& numbers, const Words& flags = {}) const;
  void expect_readable_from_every(int k, const std::vector<int>& numbers, const Snapshot& expected,
                                  const Words& flags = {}) const;

  Fields status() const { return Fields(command("status", {"--json"}).out); }
  Words member_states() const { return status().column("/members", "state"); }
  // Runs `repair --json`, which must succeed.
  std::vector<Fields> repair(Words flags = {}) const;
  // Waits until `status` shows that this command is at work.
  void await_progress_of(const std::string& job) const;

  void add_to_config(const std::string& lines) const;
  void list_in_config(const std::vector<std::filesystem::path>& members) const;
  std::filesystem::path largest_shard(int number) const;
  // Inverts bytes from a third of the way into the member's largest shard.
  void corrupt(int number, std::size_t bytes = 1) const;
};

std::vector<int> one_to(int count);

}  // namespace regenfs::test
