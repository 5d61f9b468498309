// Finds out from the labels which volume the locations hold, its last epoch, and how each member
// stands in it.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/format/layout.h"
#include "fs/store/membership/member_info.h"

namespace regenfs::store {

struct Survey {
  // The label with the latest accepted epoch. Its history also has the proposals that only other
  // members have heard of.
  std::optional<Label> head;
  Layouts layouts;
  MemberInfos members;
  std::vector<MemberInfo> strangers;  // Listed locations that hold no member of the volume.
  std::vector<std::string> released;
  std::optional<StoreError> unusable;  // Why nothing can be read.
  std::optional<StoreError> intruder;  // A member of another volume is listed.
  std::optional<Setback> setback;      // For a salvage: stale members were made current.
  std::string unwritable;              // Why this release may only read it; empty if it may write.
};

// Locks the members. Throws kBusy, and kUsage for one that is listed twice.
Survey survey(const StoreOptions& options);

}  // namespace regenfs::store
