// Keeps the state of every member, and hands out views of it. Safe to share between threads.
//
// A current member has every frame that has left the writer's queue, though the latest may not be
// synced. A member that fails a write or misses a deadline stops being current here at once. Epochs
// writes that to the labels later, before the next commit is acknowledged.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "fs/store/membership/survey.h"
#include "fs/store/membership/view.h"

namespace regenfs::store {

class Membership {
 public:
  Membership(const StoreOptions& options, Survey survey);
  ~Membership();

  // These return copies, which later changes do not touch.
  ViewRef view() const;
  MemberInfos members() const;
  MemberInfo info(int number) const;
  // Of a member or a successor. If the handle is out of date, it shows as missing.
  MemberInfo info(const MemberHandle& handle) const;
  // The member's size and free space when it was last examined.
  member::Capacity capacity(int number) const;
  // The listed locations that hold no member, and those whose member a reshape has removed.
  std::pair<std::vector<MemberInfo>, std::vector<std::string>> outsiders() const;

  // The transitions of member_info.h. Those that take a handle do nothing if the member has been
  // attached anew since the handle was made.
  MemberHandle begin_rebuilding(int number, const Candidate& candidate, const VolumeId& volume);
  void follow(const MemberHandle& handle);
  void stop_following(const MemberHandle& handle);
  void join(const MemberHandle& handle);
  // MemberInfo::fail(), with an event if the member was current.
  void drop(const MemberHandle& handle, const member::MemberError& error);
  // Drops a current member for being slow, unless writing or some data needs it.
  void drop_if_spare(const MemberHandle& handle, const std::string& why);
  // Also unlocks the member's directory, so that a repair can lock it anew.
  void release(int number);
  void begin_mending(const MemberHandle& handle, SegmentId segment);

  // A *successor* is a second directory under a member's number, which is filled while the member
  // stays in service. It goes through the same transitions, but nobody reads it or counts it.
  MemberHandle add_successor(int number, const Candidate& candidate, const VolumeId& volume);
  // These two end a successor. The first makes it the member, and unlocks the member's old
  // directory.
  void promote_successor(const MemberHandle& handle);
  void discard_successor(const MemberHandle& handle);

  // Takes on what a new epoch says, and forgets the members that have no part in that.
  void adopt(Layouts layouts, std::optional<PoolRecord> pool);
  // Makes the volume read-only, for this reason, until a repair records an epoch.
  void hold_writes(std::string reason);
  // Forgets the members that were attached for an epoch which then failed.
  void forget_strangers();
  // Of a pool: the first frame of this open segment is about to be sent.
  void begin_segment(SegmentId segment);
  // The same in a volume that is no pool yet, where it changes no view.
  void note_plain_segment(SegmentId segment);
  // It is filled only if the volume is a pool, or is becoming one.
  ShardMap& shard_map() { return *shard_map_; }

  // Facts about a member that do not change its state.
  void note_label_written(const MemberHandle& handle, LabelCopies copies);
  void note_probed(const MemberHandle& handle, const member::Capacity& capacity,
                   const LabelCopies& found);
  void count(int number, std::uint64_t ErrorCounts::*counter);

 private:
  struct Contact;

  // These need the lock. find() returns null if the handle is out of date. refresh_view()
  // returns the old view, which must be freed after unlocking, because freeing it may close a port.
  const MemberInfo* find(const MemberHandle& handle) const;
  MemberInfo* find(const MemberHandle& handle);
  ViewRef refresh_view();
  // The view if this member were dropped, and with it all whose links have ended.
  MembershipView view_without(int number) const;
  void allow_reconnection(const MemberInfo& info);

  // Whether it is better to wait for this member than to drop it.
  bool is_needed(const MemberHandle& handle) const;

  void apply(const MemberHandle& handle, void (MemberInfo::*transition)());
  void end_successor(const MemberHandle& handle, bool promote);

  const StoreOptions& options_;
  mutable std::mutex mutex_;
  MemberInfos members_;
  MemberInfos successors_;
  std::vector<MemberInfo> strangers_;
  std::vector<std::string> released_;
  Layouts layouts_;
  std::optional<PoolRecord> pool_;
  SegmentId last_begun_ = 0;
  std::string hold_;
  const std::shared_ptr<ShardMap> shard_map_ = std::make_shared<ShardMap>();
  std::uint64_t attachments_ = 0;
  ViewRef view_;
  const std::shared_ptr<Contact> contact_;  // How members, which may outlast this object, reach it.
};

}  // namespace regenfs::store
