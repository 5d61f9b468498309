// The tree as those who read it see it: the present one, or the snapshot that stands in for it,
// with all snapshots under /.regenfs/snapshots. Every method needs the volume's lock.
//
// Inode numbers here are those that users see, which are past_inode() numbers within a snapshot.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "fs/tree/tree_view.h"
#include "fs/volume/types.h"

namespace regenfs::volume {

class VisibleTree {
 public:
  explicit VisibleTree(tree::Tree& tree) : tree_(tree) {}

  std::optional<tree::Inode> find(InodeId id);
  // Each throws the errno that fits what it finds instead.
  tree::Inode inode(InodeId id);
  tree::Inode directory(InodeId id);
  tree::Inode file(InodeId id);

  std::optional<tree::Entry> entry(InodeId directory, std::string_view name);
  std::vector<tree::Entry> entries(const tree::Inode& directory, std::uint64_t after_cookie,
                                   std::size_t limit);
  std::string link_target(InodeId id);
  std::optional<std::string> xattr(InodeId id, std::string_view name);
  std::vector<std::string> xattr_names(InodeId id);
  std::vector<tree::Extent> extents(InodeId file, std::uint64_t from, std::uint64_t to,
                                    std::size_t limit = SIZE_MAX);

  // The snapshot that the calling thread sees in place of the present tree, if any.
  const tree::Snapshot* stand_in();

  // An inode that is held stays readable even if the stand-in lacks it.
  std::function<bool(InodeId)> held;
  // The thread that is making a draft or a rollback. It sees the present tree.
  std::thread::id rewriter;

 private:
  struct Place {
    tree::TreeView view;
    InodeId id = 0;
    InodeId base = 0;  // What users' numbers are higher by.
  };

  Place locate(InodeId id);
  tree::Inode listing(InodeId id);

  tree::Tree& tree_;
};

// Each returns `inode` if it has that type, and otherwise throws the errno that fits.
tree::Inode require_directory(const tree::Inode& inode);
tree::Inode require_file(const tree::Inode& inode);

}  // namespace regenfs::volume
