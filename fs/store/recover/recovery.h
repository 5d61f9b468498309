// Finds the commit at which a volume opens, and clears up after a crash.
//
// The label names a commit that is known to be durable. After a clean close that is the last
// commit. After a crash there may be later commits in the last session's segments, so those are
// scanned. Every frame's header names the commit that was the last acknowledged when the frame was
// written. The *floor* is the newest commit that the label or any header names. The volume opens at
// the last commit above the floor that can be decoded, or else at the floor.
//
// Invariants:
// 1. The volume opens below the floor only at the floor's twin, which has the same root, or in a
//    salvage, which reports that as a setback.
// 2. Every current member has all of the chosen commit before the session's first epoch.
// 3. Nothing is deleted before that epoch is accepted.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "fs/store/membership/epochs.h"
#include "fs/store/recover/commit_reader.h"

namespace regenfs::store {

inline constexpr const char* kSetbacksPending =
    "the volume can be used only by giving something up; run `regenfs salvage`";

class Recovery {
 public:
  // Chooses the commit, fills the segment table, and stores the choice in `epochs`. Changes nothing
  // on the members.
  Recovery(const StoreOptions& options, Membership& membership, Epochs& epochs,
           SegmentTable& segments, Reader& reader);

  // Empty in a volume that has no commit yet. Its record's list has gone into the segment table.
  const std::optional<StoredCommit>& commit() const { return commit_; }
  // Where that list is stored. Empty if the next commit must have a whole list.
  const ListChain& list_chain() const { return list_chain_; }
  // Whether the members may hold frames after the commit, which sweep() must remove.
  bool crashed() const { return crashed_; }
  // Whether the commit lies above the floor. If so, a crash may have cut it short on some members.
  bool tentative() const { return tentative_; }
  // The members that were away when a later commit could not be decoded, and may complete it.
  const std::set<int>& awaited() const { return awaited_; }

  // What a salvage gives up by opening at this commit. Until it is accepted, no epoch is recorded.
  const std::vector<Setback>& setbacks() const { return setbacks_; }
  void add_setback(Setback setback) {
    setbacks_.push_back(std::move(setback));
    crashed_ = true;
  }
  void accept_setbacks() {
    has_accepted_setbacks_ = has_accepted_setbacks_ || !setbacks_.empty();
    setbacks_.clear();
  }

  // Before the first epoch: writes the commit's missing parts, and syncs every current member.
  void complete_commit();
  // After the first epoch: removes the shards and frames that come after the commit, or that it
  // freed.
  void sweep();

 private:
  // These three throw BadCommit.
  void open_last_commit(const Epoch& epoch);
  void open_at(StoredCommit commit);
  std::vector<SegmentRecord> list_segments_anew(SegmentId before, const BadCommit& cause);

  void require_open_segments(const PoolRecord& pool) const;
  void warn_of_broken_end();
  bool open_twin(CommitRef twin);
  void open_earlier_commit(const BadCommit& last);
  // Raises `floor` as far as the headers prove, and returns the commits above it, the last first.
  std::vector<FrameRef> later_commits(const Epoch& epoch, CommitRef& floor);
  bool is_decodable(const FrameRef& frame);
  void require_readable() const;
  [[noreturn]] void refuse(const BadCommit& bad) const;

  const StoreOptions& options_;
  Membership& membership_;
  const Epochs& epochs_;
  SegmentTable& segments_;
  Reader& reader_;
  CommitReader commits_;

  CommitRef floor_;
  std::optional<StoredCommit> commit_;
  ListChain list_chain_;
  bool crashed_ = false;
  bool tentative_ = false;
  bool warned_of_broken_end_ = false;
  std::set<int> awaited_;
  std::vector<Setback> setbacks_;
  bool has_accepted_setbacks_ = false;
};

}  // namespace regenfs::store
