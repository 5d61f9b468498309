// Calls on members that drop a member whose call fails.
#pragma once

#include <span>

#include "fs/store/membership/membership.h"
#include "fs/store/membership/turn.h"

namespace regenfs::store {

// Waits for a call that was submitted to the member. Returns whether the call succeeded.
bool wait_or_drop(Membership& membership, const MemberHandle& handle, const member::Ticket& ticket);

// These two run a small call on all the members at once, behind the writes that are queued there.
// They return whether it succeeded on every member.
bool call_each(Membership& membership, std::span<const MemberHandle> handles,
               const member::Port::Call& call);
bool sync_each(Membership& membership, std::span<const MemberHandle> handles);

// Reads the free space and the labels of the members that are written to, and drops those whose
// directory is gone. It takes the turn so that it never reads a label that is half written.
// A `routine` look skips a bucket unless the renewal of its lease has met trouble.
void probe_written(const Turn& turn, Membership& membership, bool routine = false);

}  // namespace regenfs::store
