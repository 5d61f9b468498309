// Decides which segments to collect, and when. A round evacuates a few victims, emptiest first.
//
// It always comes to rest: a pass takes only segments that existed when it began, rounds under
// pressure must lower the space in use, and the background acts only after a user's change.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/volume/committer.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Collector {
 public:
  Collector(SharedState& state, Committer& committer) : state_(state), committer_(committer) {}

  CollectResult collect(const CollectOptions& options);
  // Collects until `enough` holds, or nothing more can be won. Returns whether it holds.
  bool make_room(const std::function<bool(const Budget&)>& enough);
  // Call before a change that frees space or needs next to none. It may collect, but never refuses.
  void make_room_to_delete();
  // Corrects the live bytes of up to `limit` segments in which shared extents have changed.
  void recount(std::size_t limit = SIZE_MAX);
  // Gives back the pages that deleted metadata took.
  void shrink_metadata();

  // For the end of a mount, which may have been too short for the background to do this.
  void merge_before_close();

  // Tells it that something other than a user has made garbage.
  void note_garbage();

  // Work for an idle volume that makes garbage. It stops once its argument returns false.
  using IdleWork = std::function<void(const std::function<bool()>&)>;
  // The background's loop, until state.stopping.
  void run(const IdleWork& before_collecting);

 private:
  struct Candidate {
    store::SegmentInfo segment;
    std::uint64_t live_bytes = 0;
    bool must_keep = false;

    std::uint64_t dead_bytes() const { return Budget::excess(segment.footprint_bytes, live_bytes); }
    bool dead_to(double share) const;
  };
  using Filter = std::function<bool(const Candidate&)>;

  // What several rounds have done, and who hears of it.
  struct Tally {
    std::function<bool(const CollectProgress&)> progress;
    CollectResult result;
    tree::SegmentSet unreadable;
  };

  std::vector<Candidate> survey();
  // Returns whether it got anywhere: a segment freed, or found unreadable.
  bool round(const Filter& wanted, bool must_gain, Tally& tally);
  bool garbage_round(double dead_share, Tally& tally, store::SegmentId newest = INT64_MAX);
  bool end_open_segment(const Filter& wanted);
  bool end_wasteful_segment(double dead_share);
  void collect_garbage(double dead_share, Tally& tally);
  void collect_damaged(const tree::SegmentSet& also, Tally& tally);
  void merge_small_segments(Tally& tally);
  // Rewrites what is live in small frames, while those are too large a share of the log.
  void merge_small_frames(Tally& tally);
  void collect_old_layout(Tally& tally);
  void background_step(bool idle, std::uint64_t user_revision, const IdleWork& before_collecting);
  std::uint64_t user_revision();

  SharedState& state_;
  Committer& committer_;
  std::atomic<int> ordered_collections_ = 0;  // Calls of collect() in progress.

  std::mutex mutex_;  // Lets one thread at a time collect unasked, and guards what follows.
  Tally unasked_;
  Clock::time_point retry_unreadable_at_;
  std::optional<std::uint64_t> futile_revision_;  // make_room() won nothing at this user_revision,
  std::uint64_t futile_capacity_bytes_ = 0;       // and with this capacity.
};

}  // namespace regenfs::volume
