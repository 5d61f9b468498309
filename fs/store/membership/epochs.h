// Records in the labels which members are being written to. Each such record is an *epoch*.
//
// An epoch is written in two rounds: every member that takes part is told of the proposal, and only
// then does each accept it. Any two quorums have a member in common, so the next writer always
// hears of an epoch that someone accepted. It then uses a higher number, and it can tell an epoch
// that a crash cut short from a volume whose halves were written to separately.
//
// Invariants:
// 1. A proposal's number is higher than every number in the history.
// 2. The members that take part in an epoch are a quorum of each layout. In a pool they are a
//    majority of the voters, both of the last epoch's and of its own.
// 3. No member accepts an epoch before all that take part have its proposal.
// 4. An epoch's base is the last acknowledged commit, and that only moves forward.
//
// The const methods are safe to call from any thread.
#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/store/crypto/random_source.h"
#include "fs/store/membership/membership.h"
#include "fs/store/membership/next_epoch.h"
#include "fs/store/membership/turn.h"

namespace regenfs::store {

struct EpochChange {
  EpochNews news;
  std::vector<MemberHandle> joiners;  // Following members that now have every frame, synced.
  Layouts layouts;                    // If empty, the layouts stay as they are.
  Features features;                  // To add to the labels' lists.
  PoolChange pool;
};

class Epochs {
 public:
  Epochs(const StoreOptions& options, Membership& membership, RandomSource& random, Label head);

  // These run just before and just after the session's first epoch is recorded.
  std::function<void()> before_start;
  std::function<void()> after_start;

  // Gives the open segments of a pool's next epoch, from the members that take part in it.
  std::function<std::vector<OpenSegment>(const std::vector<MemberHandle>&, const PoolRecord&,
                                         const Layouts&)>
      place_segments;

  // The newest label, without the fields that differ from member to member.
  Label head() const;
  // Gives this session's segments their ids. No segment may be written until started().
  EpochId session() const { return session_; }
  bool started() const;
  CommitRef acknowledged() const;
  // The commit that could stand in for the acknowledged one; zeros if there is none.
  CommitRef twin() const;
  void acknowledge(CommitRef commit, CommitRef its_twin);

  // Whether the members that are current now are those of the last epoch, and all accepted it.
  bool up_to_date(const Turn& turn) const;
  // Records an epoch unless up_to_date(). This and record() throw kReadOnly without a quorum.
  void record_if_changed(const Turn& turn);
  void record(const Turn& turn, const EpochChange& change);

  // These two write one member's label, and return false if that failed and it was dropped.
  // The first says that the member is being rebuilt, and has every frame before `until`.
  bool mark_rebuilding(const Turn& turn, const MemberHandle& handle, Position until);
  // The second writes both copies again as they should be, which mends a damaged copy.
  bool rewrite_label(const Turn& turn, const MemberHandle& handle);
  // Changes only the damage that a current member's label remembers. That needs no epoch and no
  // quorum. A failure is returned, and does not drop the member.
  std::optional<member::MemberError> note_damage(const Turn& turn, const MemberHandle& handle,
                                                 const KnownDamage& damage);

 private:
  // Changes a label that is about to be written. It also sees the member's last label, if any.
  using Adjust = std::function<void(Label&, const MemberInfo&)>;

  EpochFacts gather_facts(const std::vector<MemberHandle>& handles, const Layouts& layouts);
  // Proposes an epoch and has it accepted. Returns false if a member failed, and was dropped.
  bool try_epoch(const EpochChange& change, const std::vector<MemberHandle>& handles,
                 const Layouts& layouts, const EpochFacts& facts);
  // Writes `shared` to each of these members, with that member's own fields filled in.
  bool write_labels(const std::vector<MemberHandle>& handles, const Label& shared,
                    const Adjust& adjust);

  const StoreOptions& options_;
  Membership& membership_;
  RandomSource& random_;
  const EpochId session_;

  mutable std::mutex mutex_;  // Guards the next four. The turn guards the rest.
  Label head_;
  CommitRef acknowledged_;
  CommitRef twin_;
  bool started_ = false;

  EpochId failed_proposal_;  // This session's last proposal, unless it reached all its members.
  std::vector<std::uint64_t> recorded_;  // The last epoch's attachments, if all accepted it.
};

}  // namespace regenfs::store
