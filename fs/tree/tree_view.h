// Reads the tree as one snapshot has it, or as it is now. Inodes have their ordinary numbers here.
// A view holds no state, and is used under the same lock as its tree.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/tree.h"

namespace regenfs::tree {

class TreeView {
 public:
  // `generation` is kPresent, that of a snapshot, or 0 for the empty tree.
  TreeView(Tree& tree, Generation generation) : tree_(tree), generation_(generation) {}

  Generation generation() const { return generation_; }

  // Only the present has orphans, whose `links` is 0. The rest is for inodes that this finds.
  std::optional<Inode> inode(InodeId id) const;
  std::optional<Entry> entry(InodeId directory, std::string_view name) const;
  // The same for many names, which are in order.
  std::vector<std::optional<Entry>> entries_named(InodeId directory,
                                                  const std::vector<std::string>& names) const;
  // Up to `limit` entries, in the order of their cookies. Fewer only at the directory's end.
  std::vector<Entry> entries(const Inode& directory, std::uint64_t after_cookie,
                             std::size_t limit) const;
  // Takes time in proportion to the directory's size.
  std::optional<std::string> name_of(InodeId directory, InodeId child) const;
  std::string link_target(InodeId id) const;
  std::optional<std::string> xattr(const Inode& inode, std::string_view name) const;
  std::vector<std::string> xattr_names(const Inode& inode) const;
  // The first `limit` extents that overlap [from, to), in order and clipped to it.
  std::vector<Extent> extents(InodeId file, std::uint64_t from, std::uint64_t to,
                              std::size_t limit = SIZE_MAX) const;

  // Every inode of the view is below this one.
  InodeId inode_limit() const;
  // The numbers under which rows of this inode are stored, in the order in which they count: its
  // first `limit` versions, and its own.
  std::vector<InodeId> sources(InodeId id, std::size_t limit = SIZE_MAX) const;

 private:
  bool leads_to_its_child(const Entry& entry) const;

  Tree& tree_;
  Generation generation_;
};

}  // namespace regenfs::tree
