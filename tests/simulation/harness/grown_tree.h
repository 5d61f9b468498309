// A model of a file tree that is large enough for its tables to have many pages, and its history.
// Each change is made to the model and to a volume. A node's identity is its inode number.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "tests/simulation/harness/workload.h"

namespace regenfs::simulation {

class GrownTree {
 public:
  // These throw what the volume throws, and leave the model equal to the volume.
  void change(volume::Volume& volume, SeededRandom& random);
  void add_file(volume::Volume& volume, SeededRandom& random, std::size_t bytes);

  const Files& files() const { return files_; }
  // Every content that a file has ever had.
  const std::vector<std::shared_ptr<const Bytes>>& versions_of(volume::InodeId file) const {
    return versions_.at(file);
  }

 private:
  std::string create(volume::Volume& volume, SeededRandom& random, const volume::NewInode& inode);
  void write(volume::Volume& volume, const std::string& path, std::uint64_t offset, ByteView bytes);
  void change_small_tree(volume::Volume& volume, SeededRandom& random);
  void remove(volume::Volume& volume, const std::string& path);
  void rename(volume::Volume& volume, const std::string& from, const std::string& to);
  std::string new_path(SeededRandom& random);

  Files files_;
  Files small_tree_;  // The part that random_change() works on, with that function's identities.
  std::vector<std::string> directories_ = {""};
  std::vector<std::string> regular_files_;  // Outside the small tree.
  std::map<volume::InodeId, std::vector<std::shared_ptr<const Bytes>>> versions_;
  std::uint64_t names_made_ = 0;
};

}  // namespace regenfs::simulation
