// What differs between a snapshot and a later one, or the present. Each call takes time in
// proportion to the changes that it looks at, and holds no state, so the lock may be let go between
// calls. Work by the collector is no difference.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fs/tree/tree_view.h"

namespace regenfs::tree {

// One step of a search. It may find nothing and still have a `next`, at which the search goes on.
template <typename Item, typename Place>
struct SearchStep {
  std::vector<Item> found;
  std::optional<Place> next;
};

class Differences {
 public:
  // `older` may be 0, for the empty tree. `newer` is above it, and may be kPresent.
  Differences(Tree& tree, Generation older, Generation newer)
      : tree_(tree), older_(older), newer_(newer) {}

  // Up to `limit` inodes above `after`, ascending; none only at the end. All that differ in any way
  // are among them. One may also have changed back, or be in neither tree.
  std::vector<InodeId> inodes(InodeId after, std::size_t limit) const;
  // The next two take an inode that either tree may lack, and start at an empty name or at 0.
  // The names that only one side has, or that differ in child, type or cookie.
  SearchStep<std::string, std::string> names(InodeId directory, const std::string& after,
                                             std::size_t limit) const;
  // Ascending ranges in which the two sides do not share their bytes or holes.
  SearchStep<ByteRange, std::uint64_t> ranges(InodeId file, std::uint64_t from,
                                              std::size_t limit) const;

 private:
  // The numbers under which the inode's rows that may differ are stored.
  std::vector<InodeId> sources(InodeId id) const;

  Tree& tree_;
  Generation older_;
  Generation newer_;
};

}  // namespace regenfs::tree
