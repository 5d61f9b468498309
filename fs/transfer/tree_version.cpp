#include "fs/transfer/tree_version.h"

#include <sys/stat.h>

#include "fs/volume/snapshots.h"

namespace regenfs::transfer {

template <typename Step>
auto TreeVersion::look(const Step& step) const {
  decltype(step(std::declval<const tree::TreeView&>())) result{};
  if (generation_ == kEmptyTree) return result;
  if (heartbeat_) heartbeat_();
  files_.snapshots().examine(
      {generation_}, [&](tree::Tree& tree) { result = step(tree::TreeView(tree, generation_)); });
  return result;
}

std::optional<tree::Inode> TreeVersion::inode(tree::InodeId id) const {
  const auto found = look([&](const tree::TreeView& view) { return view.inode(id); });
  return found && found->links > 0 ? found : std::nullopt;
}

std::optional<tree::Entry> TreeVersion::entry(tree::InodeId directory,
                                              std::string_view name) const {
  return look([&](const tree::TreeView& view) {
    return view.inode(directory) ? view.entry(directory, name) : std::nullopt;
  });
}

std::vector<tree::Entry> TreeVersion::entries(tree::InodeId directory, std::uint64_t after_cookie,
                                              std::size_t limit) const {
  return look([&](const tree::TreeView& view) {
    const std::optional<tree::Inode> found = view.inode(directory);
    if (!found || !S_ISDIR(found->mode)) return std::vector<tree::Entry>();
    return view.entries(*found, after_cookie, limit);
  });
}

std::string TreeVersion::link_target(tree::InodeId link) const {
  return look([&](const tree::TreeView& view) { return view.link_target(link); });
}

std::vector<std::string> TreeVersion::xattr_names(const tree::Inode& inode) const {
  if (inode.xattr_name_bytes == 0) return {};
  return look([&](const tree::TreeView& view) { return view.xattr_names(inode); });
}

std::optional<std::string> TreeVersion::xattr(const tree::Inode& inode,
                                              std::string_view name) const {
  if (inode.xattr_name_bytes == 0) return std::nullopt;
  return look([&](const tree::TreeView& view) { return view.xattr(inode, name); });
}

void TreeVersion::visit_runs(tree::InodeId file, tree::ByteRange range,
                             const std::function<void(Filling, tree::ByteRange)>& visit) const {
  Filling filling = Filling::kHole;
  tree::ByteRange run{range.from, range.from};
  const auto extend = [&](Filling next, std::uint64_t to) {
    if (to == run.to) return;
    if (next != filling && run.from < run.to) {
      visit(filling, run);
      run.from = run.to;
    }
    filling = next;
    run.to = to;
  };
  for (bool more = true; more && run.to < range.to;) {
    const std::vector<tree::Extent> extents = look([&](const tree::TreeView& view) {
      return view.extents(file, run.to, range.to, kRowsPerStep);
    });
    for (const tree::Extent& extent : extents) {
      extend(Filling::kHole, extent.offset);
      extend(extent.lost() ? Filling::kLost : Filling::kData, extent.end());
    }
    more = !extents.empty();
  }
  if (run.to < range.to) extend(Filling::kHole, range.to);
  if (run.from < run.to) visit(filling, run);
}

bool TreeVersion::read(tree::InodeId file, std::uint64_t offset, ByteSpan out) const {
  if (heartbeat_) heartbeat_();
  const bool present = generation_ == tree::kPresent;
  return files_.read(present ? file : tree::past_inode(generation_, file), offset, out) ==
         out.size();
}

}  // namespace regenfs::transfer
