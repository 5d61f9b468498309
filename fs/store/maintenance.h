// All that repair and scrub may do to an open store. It needs no key.
//
// They decide which frames to check and to rebuild. The store alone changes a member's state,
// writes labels and records epochs: a caller reports what happened, and the store draws the
// conclusions. To *mend* is to rewrite one damaged part in place. A member that is *dropped* gets
// no more frames until it is repaired. Only one job may use this at a time, but the volume may be
// in use meanwhile.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "fs/store/joiner.h"
#include "fs/store/membership/view.h"
#include "fs/store/recover/mend.h"
#include "fs/store/shards/segment_scan.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::store {

// What a repair or scrub has learnt about damage that the erasure code cannot correct.
struct LossFindings {
  // Looked at on every member, so earlier findings there are replaced.
  std::set<SegmentId> checked;
  // Segments with lost bytes, or with a part that was written only in part.
  std::set<SegmentId> lossy;
};

struct RepairConclusion {
  std::vector<Joiner*> complete;  // They now have every older frame, synced.
  std::vector<Joiner*> failed;
  std::vector<MemberHandle> bad_labels;  // Current members with a damaged copy of their label.
  LossFindings findings;
  // If a complete joiner is a successor, this must make the config name its location. See
  // Joiner::take_over().
  std::function<void()> switch_config;
};

class Maintenance {
 public:
  explicit Maintenance(StoreParts& parts) : parts_(parts) {}

  // How things stand.
  const StoreOptions& options() const;
  bool writable() const;
  ViewRef view() const;
  MemberInfos members() const;
  MemberInfo member(int number) const;
  // The same for one directory. If that is no longer attached, it shows as missing.
  MemberInfo member(const MemberHandle& handle) const;
  // The newest label, which holds the last accepted epoch.
  Label head() const;
  Position last_acknowledged() const;
  // Every current member should have all frames before this position.
  Position settled_end() const;
  // The end of what has been sent. Members that already follow get all later frames.
  Position sent_end() const;
  // The segments, cut off at `end`.
  std::vector<SegmentRecord> segments_before(Position end) const;
  // False once collection has deleted the segment, which can happen at any time.
  bool has_segment(SegmentId segment) const;
  // The segments in which a member has known damage.
  std::set<SegmentId> unmended(int number) const;
  // The segments known to have lost data, whether or not an epoch lists them yet.
  std::set<SegmentId> lossy_segments() const;

  // Whether the store was opened for a salvage whose setbacks have not been accepted.
  bool has_setbacks() const;
  // After a crash, a commit that could not be decoded was passed over. These members were away
  // then, and may complete it. The session's first epoch gives that commit up, and empties this
  // set.
  std::set<int> awaited_members() const;

  // Reading. A member that fails one of these calls is dropped.
  // Reads the labels again, and returns the current members that have a damaged copy.
  std::set<int> find_bad_labels();
  std::optional<Shards> list_shards(const MemberHandle& handle);
  SegmentScan scan(const SegmentRecord& segment, std::uint64_t stride_bytes);
  // Starts to read unchecked bytes in the background. `owner` keeps `out` alive until then.
  static member::Pending<MemberTraffic> start_read(const MemberHandle& handle, Position at,
                                                   ByteSpan out, std::shared_ptr<const void> owner);
  // For a read that the caller has submitted to the member's port. Returns whether it succeeded.
  bool wait_or_drop(const MemberHandle& handle, const member::Ticket& ticket);
  // Whether the member's shard ends before the end of this frame.
  bool lacks_part(const MemberHandle& handle, const member::PartHeader& header);
  std::vector<Piece> find_lost(const FrameRef& frame, Traffic& traffic);

  // Writing. A member that fails one of these calls is dropped.
  // Decodes the parts in `slots` and rewrites them. recover/mend.h has the details.
  Mended mend(const FrameRef& frame, NodeSet slots, Traffic& traffic, NodeSet avoid = 0,
              const Destinations& elsewhere = {});
  // Starts to write rebuilt parts at `at`. `parts` must own the bytes that it returns.
  member::Pending<std::uint64_t> start_write(const MemberHandle& handle, Position at,
                                             std::function<std::vector<ByteView>()> parts);
  std::optional<member::MemberError> finish_write(const MemberHandle& handle, SegmentId segment,
                                                  const member::Ticket& ticket);
  // Gives the shard its full length, although some of its frames could not be rebuilt.
  void extend_shard(const MemberHandle& handle, const SegmentRecord& segment);
  void sync(const MemberHandle& handle);
  // Makes every frame that was sent durable on every member that is written to.
  void flush();
  bool rewrite_label(const MemberHandle& handle);

  // Reports, for the error counts and the list of known damage.
  void note_damaged_part(Position frame, int number);
  void note_mended_part(Position frame, int number);
  // The part cannot be mended, because its frame has lost data. That is known of the segment
  // instead.
  void note_hopeless_part(Position frame, int number);
  void note_lossy(SegmentId segment);
  void note_sound(SegmentId segment, int number);

  // Bringing a member back. release() unlocks the directory of a member that is not current, so
  // that the caller can examine it anew.
  void release(int number);
  // Takes the directory through steps 1 and 2 of joiner.h, making it if need be, and removes what
  // the volume no longer needs from its `shards`. Throws StoreError if it cannot be made or locked.
  std::unique_ptr<Joiner> admit(int number, Candidate candidate, const Shards& shards,
                                Position complete_until);

  // The same for a directory that is to take over from a member which stays in service until then.
  std::unique_ptr<Joiner> admit_successor(int number, Candidate candidate, const Shards& shards,
                                          Position complete_until);

  // These two record a job's result in an epoch. conclude_repair() also makes the complete joiners
  // current.
  void conclude_repair(const RepairConclusion& conclusion);
  void conclude_scrub(const LossFindings& findings, bool finished);
  // Must end every job, even a dry run, or one that was stopped or failed. It records the members
  // that failed while they were being mended, and the damage that is left.
  void record_what_is_left();

 private:
  friend class Logbooks;
  friend class PoolMaintenance;

  std::unique_ptr<Joiner> start_joining(int number, Candidate candidate, const Shards& shards,
                                        Position complete_until, Joiner::Role role);
  // Updates the known losses, and returns the list of lossy segments for the next epoch.
  std::vector<SegmentId> take_in(const LossFindings& findings);

  StoreParts& parts_;
};

}  // namespace regenfs::store
