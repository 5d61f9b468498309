// Finds out from the labels which volume the locations hold, its last epoch, and how each member
// stands in it.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/format/layout.h"
#include "fs/store/membership/candidate.h"

namespace regenfs::store {

// A member's place in the volume, and whatever is there now.
struct MemberInfo {
  int number = 0;
  std::string location;
  bool listed = false;
  MemberState state = MemberState::kMissing;  // Here kDamaged means that it has no intact label.
  std::string detail;
  bool unreachable = false;
  bool remote = false;
  bool following = false;              // Being rebuilt, and given every new frame.
  std::shared_ptr<member::Port> port;  // Locked. Null if it cannot be read.
  std::uint64_t attachment = 0;        // Differs each time that it gets a port.
  // Where it was first mended in place. A write or sync that fails there can leave a hole in a
  // shard of full length, so if it is dropped, what it has from here on must be verified.
  Position mended_from = kEndOfLog;
  LabelCopies copies;
  member::Capacity capacity;
  ErrorCounts errors;

  bool current() const { return state == MemberState::kOk; }
  std::string name() const { return "member " + std::to_string(number) + " (" + location + ")"; }
  // Takes on the state of one that is not current, from what was found at its location.
  void describe(const Candidate& found, const VolumeId& volume);
};

struct Survey {
  // The label with the last epoch, and with the proposals that any of its heirs has seen.
  std::optional<Label> head;
  std::vector<std::shared_ptr<const Layout>> layouts;
  std::map<int, MemberInfo> members;
  std::vector<MemberInfo> strangers;  // Listed, but no members.
  std::vector<std::string> released;
  std::optional<StoreError> unusable;  // Why nothing can be read.
  std::optional<StoreError> intruder;  // A member of another volume is listed.
  std::string unwritable;              // Why this release may only read it; empty if it may write.
};

// Locks the members. Throws kBusy, and kUsage for one that is listed twice.
Survey survey(const StoreOptions& options);

// Whether a member of the epoch's roster counts as up to date when the volume is opened.
bool is_current(const Label& label, const Epoch& epoch);

// Whether a label accepted an epoch that is not in `head`'s history, which it must be if they are
// of one line. The history is bounded, so what is older than all of it passes.
bool diverges(const Label& label, const Label& head);

// "member 2 (/a) is missing; member 3 (/b) is stale", for those of `layout` that are not current.
std::string list_absentees(const std::map<int, MemberInfo>& members, const Layout& layout);

}  // namespace regenfs::store
