// A picture of the membership at one moment. It never changes, so it can be used without a lock.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "fs/store/format/layout.h"
#include "fs/store/membership/member_info.h"
#include "fs/store/membership/quorum.h"

namespace regenfs::store {

// The members that one layout's frames are striped over, slot by slot.
struct Stripe {
  LayoutRef layout;
  Quorum quorum;
  std::vector<MemberHandle> handles;  // By slot.
  NodeSet current = 0;
  NodeSet written = 0;  // The slots of current and of following members.
  // The slots whose member can be read. A block that passes its checksum is right even on a member
  // that is not current.
  NodeSet present = 0;
  // By slot: directories that get the same parts as that slot's member, in order to replace it.
  std::map<int, MemberHandle> successors;

  const codec::Code& code() const { return *layout->code; }
  member::Port& port(int slot) const { return *handles[slot].port; }
  // Every directory that gets new frames, with its slot.
  std::vector<std::pair<int, MemberHandle>> receivers() const;
  // How many more members it can lose and still be read. Negative if it has lost too many.
  int spare() const { return size_of(current) - code().k(); }
};

struct MembershipView {
  Layouts layouts;
  std::vector<Stripe> stripes;           // One for each layout.
  std::vector<MemberHandle> written;     // The current and the following members.
  std::vector<MemberHandle> successors;  // Those of all stripes.
  std::vector<int> current;              // Member numbers, ascending.
  bool readable = false;                 // Every layout has k current members.
  std::string shortage;                  // Why there is no quorum; empty if there is one.

  static MembershipView of(const MemberInfos& members, const MemberInfos& successors,
                           const Layouts& layouts, std::optional<int> min_write_members);

  // Throws kSegmentGone if a reshape has ended the layout.
  const Stripe& stripe(std::uint32_t layout) const;
  const Stripe& newest_stripe() const { return stripe(layouts.newest()->id); }
  bool is_current(int number) const;
  std::vector<MemberHandle> current_handles() const;
  // Every directory that gets new frames: the written members and the successors.
  std::vector<MemberHandle> receivers() const;
  // Whether every member that is written to keeps its data in memory, as on tmpfs.
  bool instant() const;
};

using ViewRef = std::shared_ptr<const MembershipView>;

}  // namespace regenfs::store
