// One version of a volume's tree, read in short steps while other operations go on.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "fs/tree/differences.h"
#include "fs/tree/tree_view.h"
#include "fs/util/bytes.h"
#include "fs/volume/volume.h"

namespace regenfs::transfer {

// Called between steps, with no lock held. It throws to stop the work, and may be empty.
using Heartbeat = std::function<void()>;

// The version that has no files, not even a root.
inline constexpr tree::Generation kEmptyTree = 0;

enum class Filling { kData, kHole, kLost };

// Reads throw ESTALE once the snapshot has been deleted. Visitors run with no lock held.
class TreeVersion {
 public:
  // `generation` is a snapshot's, kEmptyTree or tree::kPresent.
  TreeVersion(volume::Volume& files, tree::Generation generation, Heartbeat heartbeat = {})
      : files_(files), generation_(generation), heartbeat_(std::move(heartbeat)) {}

  // Nothing for a file without a name.
  std::optional<tree::Inode> inode(tree::InodeId id) const;
  std::optional<tree::Entry> entry(tree::InodeId directory, std::string_view name) const;
  // The next few entries, or at most `limit`; none only at the directory's end.
  std::vector<tree::Entry> entries(tree::InodeId directory, std::uint64_t after_cookie,
                                   std::size_t limit = kRowsPerStep) const;
  std::string link_target(tree::InodeId link) const;
  std::vector<std::string> xattr_names(const tree::Inode& inode) const;
  std::optional<std::string> xattr(const tree::Inode& inode, std::string_view name) const;

  // Divides `range` into the longest runs of one filling, whichever way they are stored.
  void visit_runs(tree::InodeId file, tree::ByteRange range,
                  const std::function<void(Filling, tree::ByteRange)>& visit) const;
  // Returns false if the file ends before `out` is full.
  bool read(tree::InodeId file, std::uint64_t offset, ByteSpan out) const;

  static constexpr std::size_t kRowsPerStep = 256;

 private:
  template <typename Step>
  auto look(const Step& step) const;

  volume::Volume& files_;
  tree::Generation generation_;
  Heartbeat heartbeat_;
};

}  // namespace regenfs::transfer
