// What a Volume is made of. Its methods are in names.cpp, attributes.cpp, file_data.cpp,
// holes.cpp, damage.cpp and volume.cpp.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

#include "fs/volume/collector.h"
#include "fs/volume/committer.h"
#include "fs/volume/copier.h"
#include "fs/volume/extent_reader.h"
#include "fs/volume/extent_writer.h"
#include "fs/volume/orphans.h"
#include "fs/volume/quota_keeper.h"
#include "fs/volume/read_ahead.h"
#include "fs/volume/repacker.h"
#include "fs/volume/shared_state.h"
#include "fs/volume/snapshot_keeper.h"

namespace regenfs::volume {

struct Volume::Parts {
  Parts(store::Log& log, VolumeOptions options) : state(log, std::move(options)) {
    state.visible.held = [this](InodeId inode) { return orphans.held(inode); };
  }
  ~Parts() { stop_threads(); }
  Parts(const Parts&) = delete;
  Parts& operator=(const Parts&) = delete;

  // Keeps room for bytes that are about to be appended.
  class Admission {
   public:
    Admission(SharedState& owner, std::uint64_t bytes) : state_(owner), bytes_(bytes) {
      state_.admitted_bytes += bytes_;
    }
    ~Admission() { state_.admitted_bytes -= bytes_; }
    Admission(const Admission&) = delete;
    Admission& operator=(const Admission&) = delete;

   private:
    SharedState& state_;
    std::uint64_t bytes_;
  };

  // One of these comes before each Change by a user, with no lock held.
  // The first waits for room or throws ENOSPC. `grows` says whether the change would add live
  // bytes, and is asked only when the volume is full.
  void admit_growth(const std::function<bool()>& grows = nullptr);
  // The second never refuses.
  void admit_deletion();
  // The third is for a change that usually needs no room, such as a rename. If it returns true, the
  // change must call refuse_growth(): many such changes could otherwise use up the reserve.
  [[nodiscard]] bool admit_adjustment();

  // Tries stranded writes again, and commits. Throws if some of `file`'s, or with no file if any,
  // are still stranded.
  void sync(std::optional<InodeId> file);
  // Sets room aside for the holes in a range of a file, or throws ENOSPC.
  void reserve(InodeId file, tree::ByteRange range);
  // For a tree that was just opened: counts quotas, and ends the reservations of missing files.
  void settle_accounts();
  // Ends the reservations of bytes that a release without reservations has written.
  void release_filled_reservations();
  void stop_threads();
  void tell_caches(const OutdatedCaches& outdated) {
    const std::lock_guard lock(listener_mutex);
    if (on_tree_replaced) on_tree_replaced(outdated);
  }

  SharedState state;
  Committer committer{state};
  Collector collector{state, committer};
  Copier copier{state, committer, collector};
  Orphans orphans{state, collector};
  QuotaKeeper quotas{state, collector, orphans};
  ExtentReader reader{state.log};
  ExtentWriter writer{state.log, state.options.compression_level};
  Repacker repacker{state, collector, reader, writer};
  SnapshotKeeper keeper{state,
                        committer,
                        collector,
                        orphans,
                        [this] { admit_growth(); },
                        [this] { return admit_adjustment(); },
                        [this](const OutdatedCaches& outdated) { tell_caches(outdated); },
                        [this] { quotas.settle(); }};
  ReadAhead read_ahead;  // Under the state's lock.

  std::mutex reserve_mutex;  // So that no room is promised twice.

  std::mutex listener_mutex;
  std::function<void(const OutdatedCaches&)> on_tree_replaced;

  std::mutex threads_mutex;
  std::thread commit_thread;
  std::thread collect_thread;
  std::thread copy_thread;
};

}  // namespace regenfs::volume
