// Records in the labels which members are being written.
//
// An epoch is first proposed to all its members and only then accepted by them, and nothing is
// acknowledged in it until all have accepted. Any two quorums meet, so the next writer always hears
// of it: no number is used twice, and an epoch that a crash cut short is not taken for a fork.
//
// The getters are safe from any thread. The rest is for whoever has the Writer's turn.
#pragma once

#include <functional>
#include <mutex>
#include <vector>

#include "fs/store/crypto/random_source.h"
#include "fs/store/membership/membership.h"

namespace regenfs::store {

struct EpochChange {
  std::function<void(Epoch&)> edit;
  std::vector<int> joiners;  // Followers that now have every frame, synced.
  std::vector<std::shared_ptr<const Layout>> layouts;  // Empty keeps them.
  bool closing = false;
};

class Epochs {
 public:
  Epochs(const StoreOptions& options, Membership& membership, RandomSource& random, Label head);

  // Run around the session's first epoch.
  std::function<void()> before_start;
  std::function<void()> after_start;

  Label head() const;
  // Names this session's segments. None may be written until started().
  EpochId session() const { return session_; }
  bool started() const;
  CommitRef acknowledged() const;
  void acknowledge(CommitRef commit);

  // Returns once the current members are those of a fully accepted epoch of this session. This and
  // record() throw kReadOnly if there is no quorum.
  void settle();
  void record(const EpochChange& change);

  // Notes in a follower's label that it has every frame before `until`. False if it was dropped.
  bool mark_rebuilding(int number, Position until);
  // Writes both copies of a member's label again. False if it was dropped.
  bool rewrite_label(int number);

 private:
  // Proposes and accepts. False if a member failed, and was dropped.
  bool try_epoch(Epoch next, const std::vector<int>& members,
                 const std::vector<std::shared_ptr<const Layout>>& layouts);
  void update_roster(Epoch& next, const std::vector<int>& members) const;
  // Writes to each the head's label, after `adjust`, which also sees the member's last one.
  bool write_labels(const std::vector<int>& members, const Label& base,
                    const std::function<void(Label&, const std::optional<Label>&)>& adjust);

  const StoreOptions& options_;
  Membership& membership_;
  RandomSource& random_;
  const EpochId session_;

  mutable std::mutex mutex_;
  Label head_;
  CommitRef acknowledged_;
  bool started_ = false;
  EpochId failed_proposal_;    // This session's last, unless that reached all its members.
  std::vector<int> recorded_;  // The members of the last epoch, if all of them accepted it.
};

// Whether each member's filesystem is neither the root one nor shared with another member.
bool has_own_filesystem(const member::Capacity& capacity, int members_on_it);

}  // namespace regenfs::store
