// What reading a member's shards cost, and what went wrong there.
#pragma once

#include <map>

#include "fs/member/member.h"

namespace regenfs::store {

enum class Fault {
  kNone,
  kChecksum,    // The bytes were read, and are wrong.
  kUnreadable,  // The disk gave an error.
  kAbsent,      // The shard is missing or cut short.
};

struct MemberTraffic {
  member::IoCounts counts;
  Fault fault = Fault::kNone;
};

// By member number. A read that is given a Traffic to fill in is maintenance. It goes to the disks
// even for bytes that were read ahead, and it reports faults here and not to the FaultLog.
using Traffic = std::map<int, MemberTraffic>;

}  // namespace regenfs::store
