#include "fs/volume/quota_keeper.h"

#include <algorithm>
#include <exception>
#include <map>
#include <set>

#include "fs/store/interface/tree_features.h"
#include "fs/tree/file_walk.h"
#include "fs/util/scope_exit.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kNamesPerCountStep = 512;

// A deleted directory keeps its quota for as long as a rollback can bring it back.
void remove_forgotten_quotas(tree::Tree& tree) {
  std::vector<InodeId> forgotten;
  for (const auto& [directory, quota] : tree.quotas().all()) {
    if (quota.used_bytes == 0 && !tree.inodes().find(directory) &&
        tree.history().versions(directory, 1, tree::kPresent, 1).empty()) {
      forgotten.push_back(directory);
    }
  }
  for (const InodeId directory : forgotten) tree.quotas().remove(directory);
}

}  // namespace

bool QuotaKeeper::is_rewritten() { return state_.tree.history().snapshots().shown() != nullptr; }

std::optional<QuotaRoom> QuotaKeeper::room(InodeId inode) {
  return state_.locked([&]() -> std::optional<QuotaRoom> {
    tree::Quotas& quotas = state_.tree.quotas();
    if (quotas.empty() || tree::is_past(inode) || is_rewritten()) return std::nullopt;
    const std::vector<tree::Quota> covering = quotas.covering(state_.inode(inode));
    if (covering.empty()) return std::nullopt;
    const tree::Quota smallest = std::ranges::min(covering, {}, &tree::Quota::limit_bytes);
    QuotaRoom found{smallest.limit_bytes, smallest.used_bytes, smallest.limit_bytes};
    for (const tree::Quota& quota : covering) {
      found.available_bytes =
          std::min(found.available_bytes, Budget::excess(quota.limit_bytes, quota.used_bytes));
    }
    return found;
  });
}

void QuotaKeeper::admit(InodeId file, std::uint64_t most_bytes,
                        const std::function<std::uint64_t()>& added_bytes) {
  const auto fits = [&](std::uint64_t bytes) {
    const std::optional<QuotaRoom> left = room(file);
    return !left || bytes <= left->available_bytes;
  };
  if (fits(most_bytes)) return;
  const std::uint64_t needed_bytes = added_bytes();
  if (fits(needed_bytes)) return;
  orphans_.await_sweeps();
  if (!fits(needed_bytes)) throw QuotaExceeded();
}

void QuotaKeeper::set(InodeId directory, std::optional<std::uint64_t> limit_bytes,
                      const GoOn& go_on) {
  state_.locked([&] {
    state_.require_changeable();
    state_.tree.require_accounts();
    state_.directory(directory);
  });
  if (!limit_bytes) return remove(directory);
  state_.log.use_writer_feature(store::kQuotasFeature);
  const bool is_new = changing(state_, [&](Change& change) {
    state_.directory(directory);
    const bool had_none = !state_.tree.quotas().all().contains(directory);
    if (had_none) remove_forgotten_quotas(state_.tree);
    state_.tree.quotas().set_limit(directory, std::min<std::uint64_t>(*limit_bytes, INT64_MAX));
    change.finish();
    return had_none;
  });
  try {
    const std::lock_guard turn(count_mutex_);
    count(directory, go_on);
  } catch (const std::exception&) {
    if (is_new && !state_.stopping && state_.log.writable()) remove(directory);
    throw;
  }
}

void QuotaKeeper::remove(InodeId directory) {
  const bool had_one = changing(state_, [&](Change& change) {
    if (!state_.tree.quotas().all().contains(directory)) return false;
    state_.tree.quotas().remove(directory);
    change.finish();
    return true;
  });
  if (had_one) purge();
}

void QuotaKeeper::settle() {
  try {
    const std::vector<InodeId> due = state_.locked([&] {
      std::vector<InodeId> uncounted;
      for (const auto& [directory, quota] : state_.tree.quotas().all()) {
        if (!quota.counted && !is_rewritten()) uncounted.push_back(directory);
      }
      return uncounted;
    });
    if (due.empty() || state_.options.read_only) return;
    for (const InodeId directory : due) {
      const std::lock_guard turn(count_mutex_);
      count(directory, {});
    }
    purge();
  } catch (const std::exception& error) {
    state_.warn(std::string("a quota limits nothing until 'regenfs gc' or the next mount has "
                            "counted its files: ") +
                error.what());
  }
}

bool QuotaKeeper::prepare_step(const GoOn& go_on) {
  if (state_.stopping || (go_on && !go_on())) {
    throw VolumeError(std::errc::interrupted, "interrupted while the files were being counted");
  }
  state_.let_others_in();
  state_.log.throttle();
  collector_.make_room_to_delete();
  return state_.budget().overdrawn();
}

// It gives up if a rollback or a draft begins, since each of those ends with settle().
void QuotaKeeper::count(InodeId directory, const GoOn& go_on) {
  const ScopeExit end([&] {
    const std::lock_guard lock(state_.mutex);
    state_.tree.quotas().counting = 0;
  });
  tree::FileWalk walk(directory);
  std::uint64_t serial = 0;
  for (bool more = true; more;) {
    const bool overdrawn = prepare_step(go_on);
    more = changing(state_, ChangedBy::kSweep, [&](Change& change) {
      tree::Quotas& quotas = state_.tree.quotas();
      const auto quota = quotas.all().find(directory);
      if (quota == quotas.all().end() || quota->second.counted || is_rewritten()) return false;
      // Between two steps the count may have been voided, or a salvage have replaced the tree.
      const bool goes_on = quotas.counting == directory && quotas.has_serial(serial);
      const std::uint64_t own_serial = goes_on ? serial : quotas.begin_count(directory);
      tree::FileWalk next = goes_on ? walk : tree::FileWalk(directory);
      quotas.count(own_serial, next.step(state_.tree.entries(), kNamesPerCountStep));
      if (next.done()) quotas.end_count(directory);
      if (overdrawn) change.refuse_growth();
      change.finish();
      quotas.counting = next.done() ? 0 : directory;
      serial = own_serial;
      walk = std::move(next);
      return !walk.done();
    });
  }
}

void QuotaKeeper::purge() {
  InodeId after = 0;
  do {
    prepare_step({});
    after = changing(state_, ChangedBy::kSweep, [&](Change& change) {
      const InodeId last = state_.tree.quotas().purge(after, kNamesPerCountStep);
      change.finish();
      return last;
    });
  } while (after != 0);
}

// Gives nothing if the directory is deleted.
std::optional<std::string> QuotaKeeper::path_of(InodeId directory) {
  const tree::Snapshot* shown = state_.visible.stand_in();
  const tree::TreeView view(state_.tree, shown != nullptr ? shown->generation : tree::kPresent);
  std::string path;
  for (std::set<InodeId> met; directory != kRootInode;) {
    if (!met.insert(directory).second) tree::throw_damaged("directories form a loop");
    const std::optional<tree::Inode> inode = view.inode(directory);
    const std::optional<std::string> name =
        inode ? view.name_of(inode->parent, directory) : std::nullopt;
    if (!name) return std::nullopt;
    path.insert(0, "/" + *name);
    directory = inode->parent;
  }
  return path.empty() ? "/" : path;
}

std::vector<QuotaUsage> QuotaKeeper::list(std::optional<InodeId> directory) {
  if (!state_.options.read_only) orphans_.await_sweeps();
  std::string below;
  bool rewritten = false;
  const std::map<InodeId, tree::Quota> all = state_.locked([&] {
    state_.tree.require_accounts();
    if (directory) below = path_of(state_.directory(*directory).id).value_or("") + "/";
    rewritten = is_rewritten();  // The counts are then of a tree that nobody sees.
    return state_.tree.quotas().all();
  });
  std::vector<QuotaUsage> found;
  for (const auto& item : all) {
    const std::optional<std::string> path = state_.locked([&] { return path_of(item.first); });
    if (!path || (directory && *path != "/" && !below.starts_with(*path + "/"))) continue;
    found.push_back({*path, item.second.limit_bytes});
    if (item.second.counted && !rewritten) found.back().used_bytes = item.second.used_bytes;
  }
  std::ranges::sort(found, {}, &QuotaUsage::path);
  return found;
}

}  // namespace regenfs::volume
