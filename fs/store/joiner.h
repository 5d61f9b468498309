// The one way in which a directory becomes a current member, for repair and for reshape alike:
//
// 1. The constructor attaches the directory under the member's number.
// 2. follow() labels it as being rebuilt. From then on the writer sends it every new frame.
// 3. The caller fills in the older frames, if there are any, and calls note_progress() at times.
// 4. join() records an epoch in which it is current.
//
// A `Turn` argument proves that the caller holds the writer's lock (membership/turn.h).
//
// A Joiner that ends before step 4 stops following, and a later one can go on from the progress in
// its label. A member whose call fails is dropped, and the remaining steps then pass it by.
#pragma once

#include <functional>
#include <span>

#include "fs/store/membership/member_info.h"
#include "fs/store/membership/turn.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::store {

struct EpochChange;
struct StoreParts;

class Joiner {
 public:
  enum class Role {
    kMember,     // It takes the member's place at once.
    kSuccessor,  // The member's present directory stays in service until take_over().
  };

  // `candidate` must be locked. `shards` are those that it holds.
  Joiner(StoreParts& parts, int number, const Candidate& candidate, Shards shards = {},
         Role role = Role::kMember);
  ~Joiner();
  Joiner(const Joiner&) = delete;
  Joiner& operator=(const Joiner&) = delete;

  Role role() const { return role_; }
  const MemberHandle& handle() const { return handle_; }
  const Shards& shards_found() const { return shards_found_; }

  // The directory has every frame before `complete_until`. Returns whether it now follows.
  bool follow(const Turn& turn, Position complete_until);
  // Syncs the directory, and notes in its label that it has every frame before `complete_until`.
  void note_progress(Position complete_until);
  void stop_following();
  // Records `change` in an epoch that also counts these joiners. They must be synced.
  static void join(const Turn& turn, StoreParts& parts, std::span<Joiner* const> joiners,
                   EpochChange change);
  // For a successor, in the same turn as join(). That epoch has made both directories current, so
  // the volume is whole whichever of them the config names. This calls `switch_config`, and then
  // records an epoch without the old directory. Does nothing if the successor failed to join.
  void take_over(const Turn& turn, const std::function<void()>& switch_config);
  // Whether this is a successor that still follows, while the old directory is no longer current.
  bool succeeds_a_dropped_member() const;

  // Whether follow() left the label as it was, saying "current". It does so for a member that was
  // dropped at the moment when the quorum was lost. No epoch could record that drop, and nothing
  // has been acknowledged since, so the label is still true. If this repair is cut short, the next
  // mount may need that member to reach k.
  bool keeps_label() const { return keeps_label_; }

 private:
  StoreParts& parts_;
  const std::optional<Label> label_found_;
  const Shards shards_found_;
  const Role role_;
  const MemberHandle handle_;
  bool keeps_label_ = false;
};

}  // namespace regenfs::store
