// Finds the names and paths of inodes, which the tree has no index for.
//
// A file's inode usually points at one of its names. Where it does not, or where a file's other
// names are wanted too, every directory is read once for all such files.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "fs/transfer/tree_version.h"

namespace regenfs::transfer {

class NameFinder {
 public:
  // `likely` are the files that may be asked for, ascending. Both must outlive this.
  NameFinder(const TreeVersion& version, const std::vector<tree::InodeId>& likely)
      : version_(version), likely_(likely) {}

  // Each gives nothing for an inode that no name leads to.
  std::optional<tree::Entry> one_name(const tree::Inode& inode);
  // Such as "/a/b". The root's is "/".
  std::optional<std::string> path_of(const tree::Entry& entry);
  std::vector<std::string> paths_of(const tree::Inode& inode);

 private:
  std::optional<tree::Entry> name_of_directory(const tree::Inode& directory);
  const std::vector<tree::Entry>& search_for(tree::InodeId file);

  const TreeVersion& version_;
  const std::vector<tree::InodeId>& likely_;
  std::unordered_map<tree::InodeId, tree::Entry> directory_names_;
  std::unordered_map<tree::InodeId, std::uint64_t> listed_to_cookie_;
  std::unordered_map<tree::InodeId, std::vector<tree::Entry>> searched_names_;
};

}  // namespace regenfs::transfer
