// The commits whose records together give the list of segments. The first *link* of this chain has
// a whole list, and each later link has the changes since the one before it.
//
// A new link takes the place of the last links unless they are several times its size. So the chain
// stays short, and the bytes written for each change hardly depend on the length of the list.
#pragma once

#include <span>
#include <vector>

#include "fs/store/shards/segment_table.h"

namespace regenfs::store {

class ListChain {
 public:
  struct Link {
    CommitRef commit;
    std::size_t entries = 0;  // The segments that it lists or removes.
    std::vector<SegmentId> removed;
  };

  // Fills in the list of the record of `commit`, and returns the chain that ends in that commit.
  // `freed` has the segments that were freed since this chain's last link. A link of fewer than
  // `least_entries` is never built upon, so SIZE_MAX gives a whole list.
  ListChain write_list(CommitRef commit, const SegmentTable& segments,
                       std::span<const SegmentId> freed, std::size_t least_entries,
                       CommitRecord& record) const;
  // Adds a commit that was read. Its record has a list.
  void add_link(CommitRef commit, const CommitRecord& record);

  // Zeros if the chain is empty.
  Position last_link() const { return links_.empty() ? Position{} : links_.back().commit.position; }
  // The segments that hold a long link, which would have to be written again if they were freed.
  std::vector<SegmentId> costly_segments() const;

 private:
  std::vector<Link> links_;
};

}  // namespace regenfs::store
