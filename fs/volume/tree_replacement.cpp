// Lets a salvage replace the tree of a volume that is in use.
#include "fs/volume/tree_replacement.h"

#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kEntriesPerListing = 256;

// Adds the names that a holder of their inodes may know. The old tree often still has them in
// memory. If it does not, the directory's own name has to stand for all below it.
void add_held_names(tree::Tree& old_tree, const Orphans& orphans, InodeId directory,
                    std::vector<DirectoryAndName>& names) {
  const bool listed = tree::unless_lost([&] {
    for (std::uint64_t cookie = 0;;) {
      const auto entries = old_tree.entries().after_cookie(directory, cookie, kEntriesPerListing);
      if (entries.empty()) return;
      for (const tree::Entry& entry : entries) {
        if (orphans.held(entry.child)) names.emplace_back(directory, entry.name);
      }
      cookie = entries.back().cookie;
    }
  });
  if (listed || !orphans.held(directory)) return;
  tree::unless_lost([&] {
    const InodeId parent = old_tree.inodes().find(directory).value_or(tree::Inode{}).parent;
    if (const auto name = old_tree.entries().name_of(parent, directory)) {
      names.emplace_back(parent, *name);
    }
  });
}

}  // namespace

void Volume::replace_tree(const TreeRebuilder& rebuild) {
  SharedState& state = parts_->state;
  std::optional<OutdatedCaches> outdated;
  parts_->committer.replace_tree([&](const std::vector<std::uint8_t>& root) {
    if (state.visible.rewriter != std::thread::id()) {
      throw VolumeError(std::errc::device_or_resource_busy,
                        "a rollback or a receive is under way; try again once it has ended");
    }
    std::optional<TreeReplacement> replacement =
        rebuild({{root, state.tree.pages().copies().index_head()}, state.tree.stranded_files()});
    if (!replacement) return root;
    outdated = {parts_->orphans.held_inodes(), std::move(replacement->changed_names)};
    outdated->inodes.push_back(kRootInode);
    try {
      for (const InodeId directory : replacement->incomplete_directories) {
        add_held_names(state.tree, parts_->orphans, directory, outdated->names);
      }
      state.tree.reopen(replacement->commit);
    } catch (...) {
      // What is in memory no longer matches the last commit, so it must never be committed.
      state.closed = state.stopping = state.outdated = true;
      throw;
    }
    state.tree.pages().copies().on_hurt([&state] { state.owe_copies(); });
    state.next_inode = state.tree.opened_inode_limit();
    state.noted_recoveries = 0;
    state.owe_copies();
    return replacement->commit.root;
  });
  if (!outdated) return;
  parts_->tell_caches(*outdated);
  parts_->settle_accounts();
}

void Volume::on_tree_replaced(std::function<void(const OutdatedCaches&)> listener) {
  const std::lock_guard lock(parts_->listener_mutex);
  parts_->on_tree_replaced = std::move(listener);
}

}  // namespace regenfs::volume
