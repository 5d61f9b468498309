// What the operations on snapshots share. They are in snapshots.cpp, rollback.cpp and
// snapshot_space.cpp.
//
// A deletion, a rollback and a draft each begin with one Change to the list of snapshots, which is
// all that users see of them. The steps that follow can be repeated, so finish_pending() completes
// whatever a crash or a failure interrupts.
#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <set>
#include <string_view>

#include "fs/volume/collector.h"
#include "fs/volume/committer.h"
#include "fs/volume/orphans.h"
#include "fs/volume/shared_state.h"
#include "fs/volume/snapshots.h"

namespace regenfs::volume {

struct SnapshotKeeper {
  // These three need the state's lock, and the last a Change.
  tree::SnapshotTable& table() { return state.tree.history().snapshots(); }
  Snapshot named(std::string_view name);
  // Gives `snapshot` its generation and limit, and enters it in the list.
  Snapshot take(Snapshot snapshot);

  // The rest must be called without it.
  // Comes before a Change that takes a snapshot. Returns what admit_adjustment() does.
  bool prepare_to_take();
  // Comes before each step of long work.
  void prepare_step();
  // Makes the calling thread the rewriter, unless there is one.
  bool claim();
  void release_claim();
  // Makes the present tree that of the snapshot that is shown, if one is. Needs the claim.
  void restore();
  void dissolve_deleted(const std::function<bool()>& go_on = {});
  OutdatedCaches outdated_since(tree::Generation older);

  SharedState& state;
  Committer& committer;
  Collector& collector;
  Orphans& orphans;
  std::function<void()> admit_growth;
  std::function<bool()> admit_adjustment;
  std::function<void(const OutdatedCaches&)> tell_caches;
  std::function<void()> settle_quotas;

  std::multiset<tree::Generation> pinned;  // Under the state's lock.

  struct CountedSpace {
    SnapshotSpace space;
    Clock::time_point recent_until;
  };
  std::mutex space_mutex;  // Comes before the state's.
  std::optional<CountedSpace> counted;
};

tree::SnapshotId random_snapshot_id();

}  // namespace regenfs::volume
