// How two versions of one volume's tree differ, in time that is in proportion to what changed
// between them. Either may be the older.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/transfer/tree_version.h"

namespace regenfs::transfer {

class Comparison {
 public:
  Comparison(volume::Volume& files, tree::Generation before, tree::Generation after,
             const Heartbeat& heartbeat);

  const TreeVersion& before() const { return before_; }
  const TreeVersion& after() const { return after_; }

  // Offers, ascending, each inode that may differ. Either version may lack it.
  void visit_inodes(const std::function<void(tree::InodeId)>& visit) const;
  std::vector<tree::InodeId> inodes() const;

  // Offers each name that only one version has, or that leads to another file in each.
  using NameVisitor = std::function<void(const std::optional<tree::Entry>& before,
                                         const std::optional<tree::Entry>& after)>;
  void visit_names(tree::InodeId directory, const NameVisitor& visit) const;

  // The rest are for a file that both versions have.

  // Offers, ascending, the ranges below the new size whose bytes or holes may differ.
  void visit_ranges(const tree::Inode& after,
                    const std::function<void(tree::ByteRange)>& visit) const;
  // The names of the xattrs that only one version has, or whose values differ.
  std::vector<std::string> changed_xattrs(const tree::Inode& before,
                                          const tree::Inode& after) const;
  // Whether mode, owner, flags, xattrs, bytes or holes differ. Times and the count of names do not
  // count.
  bool substance_differs(const tree::Inode& before, const tree::Inode& after) const;

 private:
  template <typename Step>
  auto search(const Step& step) const;
  bool bytes_differ(tree::InodeId file, tree::ByteRange range) const;

  volume::Volume& files_;
  tree::Generation older_;
  tree::Generation newer_;
  Heartbeat heartbeat_;
  TreeVersion before_;
  TreeVersion after_;
};

bool times_differ(const tree::Inode& before, const tree::Inode& after);

}  // namespace regenfs::transfer
