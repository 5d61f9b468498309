// A member whose calls pause when its link ends, and go on over a new link, if the volume needs it.
//
// Invariants:
// 1. A new link serves calls only once it holds the lock again, the labels are as this object left
//    them, and every change since the last sync has been made again (change_journal.h). So a sync
//    that succeeds covers all earlier changes, whichever link they first took.
// 2. A call counts only if its link is still the one in use when it returns. Otherwise it is made
//    again.
// 3. The first failure to reconnect is final: every call throws it as kUnreachable.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "fs/member/member.h"

namespace regenfs::member::remote {

// It syncs by itself rather than keep more unsynced changes than this in memory.
inline constexpr std::size_t kMaxJournalBytes = std::size_t{32} << 20;

// `make_link` gives the member over a new link, and does no I/O. A call waits up to `timeout` for a
// link, and not at all before allow_reconnection().
std::shared_ptr<Member> make_reconnecting_member(std::function<std::shared_ptr<Member>()> make_link,
                                                 std::chrono::duration<double> timeout);

}  // namespace regenfs::member::remote
