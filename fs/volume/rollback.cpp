// Rollbacks and drafts. Both rewrite the present tree in many steps, while a snapshot is shown in
// its place.
#include <fmt/format.h>

#include <algorithm>
#include <exception>
#include <thread>
#include <utility>

#include "fs/tree/differences.h"
#include "fs/tree/restoration.h"
#include "fs/util/scope_exit.h"
#include "fs/volume/snapshot_keeper.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kRowsPerStep = 256;

void require_claim(SnapshotKeeper& keeper) {
  if (keeper.claim()) return;
  throw VolumeError(std::errc::device_or_resource_busy,
                    "a rollback or a receive is under way; try again once it has ended");
}

// Stranded writes are in no table. A snapshot would lack them, and a restoration would not undo
// them. Needs the state's lock.
void refuse_stranded_writes(tree::Tree& tree) {
  const std::vector<InodeId> files = tree.stranded_files();
  if (files.empty()) return;
  throw VolumeError(std::errc::io_error,
                    fmt::format("recent writes to inode {} need a page that is lost; run 'regenfs "
                                "salvage', and try again",
                                files.front()));
}

// Their pages may have come back.
void apply_stranded_writes(SharedState& state) {
  const std::vector<InodeId> files = state.locked([&] {
    state.tree.apply_deferred();
    return state.tree.stranded_files();
  });
  for (const InodeId file : files) {
    state.locked([&] { tree::unless_lost([&] { state.tree.extents_of(file); }); });
  }
  state.locked([&] { refuse_stranded_writes(state.tree); });
}

// For a draft that is being undone. No rewrite begins with stranded writes, so all are its own.
void drop_stranded_writes(SharedState& state) {
  changing(state, ChangedBy::kSweep, [&](Change& change) {
    const std::vector<InodeId> files = state.tree.stranded_files();
    if (files.empty()) return;
    tree::InodeTable& inodes = state.tree.inodes();
    for (const InodeId file : files) {
      // This takes back the times that they set.
      if (const std::optional<tree::Inode> row = inodes.stored(file)) inodes.update(*row);
    }
    change.finish();
    for (const InodeId file : files) state.tree.drop_stranded(file);
  });
}

void end_rewrite(SnapshotKeeper& keeper, OutdatedCaches outdated) {
  outdated.stage = OutdatedCaches::Stage::kRewritten;
  keeper.tell_caches(outdated);
  keeper.release_claim();
}

std::string free_name(tree::SnapshotTable& table, const std::string& wanted) {
  std::string name = wanted;
  for (int number = 2; table.named(name) != nullptr; ++number) {
    name = fmt::format("{}-{}", wanted, number);
  }
  return name;
}

void stop_showing(tree::SnapshotTable& table) {
  Snapshot shown = *table.shown();
  shown.shown = false;
  table.put(shown);
}

// Needs the claim, since a draft uses its base for a moment after that has been shown.
void delete_bases_of_drafts(SnapshotKeeper& keeper) {
  changing(keeper.state, ChangedBy::kSweep, [&](Change& change) {
    for (Snapshot snapshot : std::vector(keeper.table().all())) {
      if (snapshot.kind != Snapshot::Kind::kHidden || snapshot.shown) continue;
      snapshot.kind = Snapshot::Kind::kDeleted;
      keeper.table().put(snapshot);
    }
    change.finish();
  });
}

// A cache may know that a name was absent, too.
void add_changed_names(SnapshotKeeper& keeper, tree::Generation older, InodeId directory,
                       std::vector<DirectoryAndName>& names) {
  SharedState& state = keeper.state;
  for (std::optional<std::string> after = ""; after;) {
    auto step = state.locked([&] {
      return tree::Differences(state.tree, older, tree::kPresent)
          .names(directory, *after, kRowsPerStep);
    });
    for (std::string& name : step.found) names.emplace_back(directory, std::move(name));
    after = std::move(step.next);
  }
}

}  // namespace

bool SnapshotKeeper::claim() {
  const std::lock_guard lock(state.mutex);
  if (state.visible.rewriter != std::thread::id()) return false;
  state.visible.rewriter = std::this_thread::get_id();
  return true;
}

void SnapshotKeeper::release_claim() {
  const std::lock_guard lock(state.mutex);
  state.visible.rewriter = {};
}

// No cache knows an inode that is not held, or a name in such a directory.
OutdatedCaches SnapshotKeeper::outdated_since(tree::Generation older) {
  OutdatedCaches outdated;
  try {
    for (InodeId after = 0;; state.let_others_in()) {
      std::vector<InodeId> held;
      const std::vector<InodeId> ids = state.locked([&] {
        auto found =
            tree::Differences(state.tree, older, tree::kPresent).inodes(after, kRowsPerStep);
        for (const InodeId id : found) {
          if (id == kRootInode || orphans.held(id)) held.push_back(id);
        }
        return found;
      });
      if (ids.empty()) break;
      after = ids.back();
      for (const InodeId id : held) {
        outdated.inodes.push_back(id);
        add_changed_names(*this, older, id, outdated.names);
      }
    }
  } catch (const store::StoreError&) {
    const std::lock_guard lock(state.mutex);
    outdated.inodes = orphans.held_inodes();
    outdated.inodes.push_back(kRootInode);
  }
  return outdated;
}

void SnapshotKeeper::restore() {
  const std::optional<Snapshot> target = state.locked([&] {
    const Snapshot* shown = table().shown();
    return shown != nullptr ? std::optional(*shown) : std::nullopt;
  });
  if (!target) return;
  drop_stranded_writes(state);
  tree::Restoration restoration(state.tree, target->generation, state.visible.held);
  for (bool done = false; !done;) {
    prepare_step();
    // Without a later snapshot, each row that comes back takes the place of one in the history. So
    // the work needs room only for a moment, and no deletion could make more.
    const bool grows =
        state.locked([&] { return table().newest()->generation != target->generation; });
    const bool overdrawn = grows && admit_adjustment();
    done = changing(state, ChangedBy::kSweep, [&](Change& change) {
      tree::Restoration next = restoration;
      const tree::Restoration::Outcome outcome = next.step(kRowsPerStep);
      if (overdrawn) change.refuse_growth();
      if (outcome.done) stop_showing(table());
      change.finish();
      restoration = std::move(next);
      for (const InodeId id : outcome.restored) orphans.adopted(id);
      // They are held, so none is due to be swept yet.
      for (const InodeId id : outcome.orphaned) orphans.orphaned(id);
      return outcome.done;
    });
  }
  settle_quotas();
}

Snapshot Snapshots::roll_back(std::string_view name) {
  SharedState& state = keeper_.state;
  if (const Snapshot target = named(name); target.damaged) {
    throw VolumeError(std::errc::io_error,
                      fmt::format("snapshot '{}' has lost some of its metadata, so the volume "
                                  "cannot be rolled back to it; copy what you need out of it",
                                  name));
  }
  finish_pending();
  apply_stranded_writes(state);
  const bool overdrawn = keeper_.prepare_to_take();
  require_claim(keeper_);
  OutdatedCaches outdated;
  // A change that waits at a gate may hold the kernel's locks, so the kernel is told with both
  // open.
  const ScopeExit end([&] { end_rewrite(keeper_, std::move(outdated)); });
  keeper_.tell_caches({.stage = OutdatedCaches::Stage::kRewriting});
  const ChangeGate::Closure no_cuts(state.cut_gate);
  const ChangeGate::Closure no_changes(state.gate);

  const tree::SnapshotId id = random_snapshot_id();
  Snapshot target;
  Snapshot present = changing(state, ChangedBy::kSweep, [&](Change& change) {
    if (keeper_.table().shown() != nullptr) throw VolumeError(std::errc::device_or_resource_busy);
    refuse_stranded_writes(state.tree);
    target = keeper_.named(name);
    target.shown = true;
    keeper_.table().put(target);
    const Timestamp now = state.now();
    Snapshot taken = keeper_.take(
        {.id = id,
         .name = free_name(keeper_.table(), dated_snapshot_name("before-rollback", now)),
         .time = now});
    if (overdrawn) change.refuse_growth();
    change.finish();
    return taken;
  });
  outdated = keeper_.outdated_since(target.generation);
  keeper_.committer.sync();
  try {
    keeper_.restore();
  } catch (const VolumeError& error) {
    if (error.code() != std::errc::no_space_on_device) throw;
    throw VolumeError(error.code(),
                      fmt::format("the volume shows snapshot '{}' now, but is too full to complete "
                                  "the rollback, and is read-only until then; delete another "
                                  "snapshot, such as '{}'",
                                  name, present.name));
  }
  keeper_.committer.sync();
  return present;
}

void Snapshots::finish_pending(const std::function<bool()>& go_on) {
  SharedState& state = keeper_.state;
  if (!state.locked([&] { return keeper_.table().unsettled(); })) return;
  state.require_writable();
  keeper_.dissolve_deleted(go_on);
  if (go_on && !go_on()) return;
  const bool left_over = state.locked([&] {
    return std::ranges::any_of(keeper_.table().all(), [](const Snapshot& snapshot) {
      return snapshot.shown || snapshot.kind == Snapshot::Kind::kHidden;
    });
  });
  if (left_over && keeper_.claim()) {
    const ScopeExit release([&] { keeper_.release_claim(); });
    keeper_.restore();
    delete_bases_of_drafts(keeper_);
  }
  keeper_.settle_quotas();
  keeper_.dissolve_deleted(go_on);
  keeper_.committer.sync();
}

std::optional<Snapshot> Snapshots::unfinished_rollback() {
  return keeper_.state.locked([&]() -> std::optional<Snapshot> {
    const Snapshot* shown = keeper_.table().shown();
    if (shown == nullptr || !shown->listed()) return std::nullopt;
    return *shown;
  });
}

std::unique_ptr<Draft> Snapshots::begin_draft() {
  finish_pending();
  apply_stranded_writes(keeper_.state);
  return std::unique_ptr<Draft>(new Draft(keeper_));
}

Draft::Draft(SnapshotKeeper& keeper) : keeper_(keeper) {
  keeper_.admit_growth();
  keeper_.prepare_to_take();
  require_claim(keeper_);
  try {
    keeper_.tell_caches({.stage = OutdatedCaches::Stage::kRewriting});
    const ChangeGate::Closure no_cuts(keeper_.state.cut_gate);
    base_ = changing(keeper_.state, [&](Change& step) {
      if (keeper_.table().shown() != nullptr) throw VolumeError(std::errc::device_or_resource_busy);
      refuse_stranded_writes(keeper_.state.tree);
      const Snapshot base = keeper_.take({.kind = Snapshot::Kind::kHidden, .shown = true});
      step.finish();
      return base.generation;
    });
  } catch (...) {
    end_rewrite(keeper_, {});
    throw;
  }
}

Draft::~Draft() {
  if (published_) return;
  try {
    {
      const ScopeExit end([&] { end_rewrite(keeper_, {}); });
      keeper_.restore();
    }
    Snapshots(keeper_).finish_pending();
  } catch (const std::exception& error) {
    keeper_.state.warn(
        fmt::format("an unfinished receive is still to be undone: {}", error.what()));
  }
}

void Draft::change(const std::function<void(tree::Tree&)>& step) {
  keeper_.state.log.throttle();
  keeper_.admit_growth();
  changing(keeper_.state, [&](Change& made) {
    step(keeper_.state.tree);
    made.finish();
  });
}

Snapshot Draft::publish(const tree::SnapshotId& id, std::string_view name, Timestamp time) {
  check_snapshot_name(name);
  keeper_.prepare_step();
  Snapshot made = changing(keeper_.state, [&](Change& step) {
    refuse_stranded_writes(keeper_.state.tree);
    Snapshot taken = keeper_.take({.id = id, .name = std::string(name), .time = time});
    stop_showing(keeper_.table());
    step.finish();
    return taken;
  });
  published_ = true;
  {
    OutdatedCaches outdated;
    const ScopeExit end([&] { end_rewrite(keeper_, std::move(outdated)); });
    outdated = keeper_.outdated_since(base_);
  }
  keeper_.orphans.sweep_all();
  Snapshots(keeper_).finish_pending();
  keeper_.committer.sync();
  return made;
}

}  // namespace regenfs::volume
