// Which members are in use right now. Safe to share between threads.
//
// A current member has every frame that has left the writer's queue, though not all may be synced.
// One that fails a write or a deadline stops being current at once; Epochs records that later.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "fs/store/membership/survey.h"

namespace regenfs::store {

// A member as it was attached when a MembershipView was made.
struct MemberHandle {
  int number = 0;
  std::uint64_t attachment = 0;
  std::shared_ptr<member::Port> port;  // Null if it cannot be read.
};

struct Stripe {
  std::shared_ptr<const Layout> layout;
  std::vector<MemberHandle> handles;  // By slot.
  NodeSet current = 0;
  NodeSet written = 0;  // The current ones, and those that follow.
  NodeSet present = 0;  // Those that have a port. What passes its checksums is right on any.

  const codec::Code& code() const { return *layout->code; }
  member::Port& port(int slot) const { return *handles[slot].port; }
};

// An unchanging picture of the membership.
struct MembershipView {
  std::vector<Stripe> stripes;  // For each layout in use; new segments get the last.
  std::vector<MemberHandle> written;
  std::vector<int> current;  // Member numbers, ascending.
  bool readable = false;     // Every layout has k current members.
  std::string shortage;      // Why there is no quorum; empty if there is.

  // Throws kSegmentGone if a reshape has ended the layout.
  const Stripe& stripe(std::uint32_t layout) const;
  std::vector<MemberHandle> current_handles() const;
  // Whether all that are written to are in memory.
  bool instant() const;
};

class Membership {
 public:
  Membership(const StoreOptions& options, Survey survey);
  ~Membership();

  std::shared_ptr<const MembershipView> view() const;
  std::map<int, MemberInfo> members() const;
  MemberInfo info(int number) const;
  // As it was when the member was last examined.
  member::Capacity capacity(int number) const;
  // Listed locations that are no members, and those whose member was released.
  std::pair<std::vector<MemberInfo>, std::vector<std::string>> outsiders() const;

  // Stops writing to a member, and after a fatal error reading from it too.
  void drop(const MemberHandle& handle, const member::MemberError& error);
  // Waits for a call, and drops the member if it failed. Returns whether it succeeded.
  bool settle(const MemberHandle& handle, const member::Ticket& ticket);
  // Runs a small call on the write lane of all these at once, and settles each. Returns whether all
  // succeeded.
  bool apply(std::span<const MemberHandle> handles, const member::Port::Call& call);
  bool sync(std::span<const MemberHandle> handles);
  // To be called before a current member's shard is written to anywhere but at the log's end.
  void note_mending(int number, SegmentId segment);
  void count(int number, std::uint64_t ErrorCounts::*counter);
  // Reads the space and labels of those being written, and drops the ones that are gone. For
  // whoever has the Writer's turn, so that no label is caught half written.
  void probe_again();

  // Changes a info, making it if need be. `change` must not call back.
  void update(int number, const std::function<void(MemberInfo&)>& change);
  // Gives a locked candidate the info, to follow the writer while it is rebuilt.
  MemberHandle attach(int number, const Candidate& candidate, const VolumeId& volume);
  // Releases a info's port, so that its directory can be locked anew.
  void detach(int number);
  // Releases the members that are in none of these layouts.
  void set_layouts(std::vector<std::shared_ptr<const Layout>> layouts);

  void announce(Event::Kind kind, int number, const std::string& message) const;

 private:
  // Returns the old view, to be freed once the lock is released: that may close a port.
  std::shared_ptr<const MembershipView> refresh();

  const StoreOptions& options_;
  mutable std::mutex mutex_;
  std::map<int, MemberInfo> members_;
  std::vector<MemberInfo> strangers_;
  std::vector<std::string> released_;
  std::vector<std::shared_ptr<const Layout>> layouts_;
  std::uint64_t attachments_ = 0;
  std::shared_ptr<const MembershipView> view_;
};

}  // namespace regenfs::store
