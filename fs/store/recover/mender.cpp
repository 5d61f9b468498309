#include "fs/store/recover/mender.h"

#include <algorithm>

#include "fs/store/membership/calls.h"
#include "fs/store/recover/mend.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::store {

void Mender::start() {
  if (options_.threads && options_.access == Access::kReadWrite) {
    thread_ = quiet_thread([this] { mend_faults(true); });
  }
}

void Mender::stop() {
  faults_.stop();
  if (thread_.joinable()) thread_.join();
}

void Mender::mend_faults(bool until_stopped) {
  while (const auto fault = faults_.take(until_stopped)) {
    if (!writer_.writable()) continue;
    try {
      mend_part(fault->first, fault->second);
    } catch (const StoreError&) {
      // The part stays in the fault log, for status to show and for repair to try again.
    }
    record_failed_mending();
  }
}

void Mender::mend_part(Position position, int number) {
  const FrameRef frame = reader_.frames().find(position);
  const int slot = frame->layout->placement.slot_of(number).value();
  Traffic unused;
  if (mend(reader_, segments_, frame, only(slot), unused).whole == 0) return;
  const MemberHandle handle = membership_.view()->stripe(frame->header.layout).handles[slot];
  if (!handle.port || !sync_each(membership_, {&handle, 1})) return;
  faults_.clear(position, number);
  membership_.count(number, &ErrorCounts::mended);
}

void Mender::record_failed_mending() {
  const Epoch epoch = epochs_.head().epoch;
  const auto unrecorded = [&epoch](const auto& numbered) {
    const MemberInfo& info = numbered.second;
    const RosterEntry* entry = epoch.find(info.number);
    return !info.current() && info.mended_from != kEndOfLog && entry != nullptr &&
           entry->role == RosterEntry::Role::kCurrent;
  };
  if (!writer_.writable() || std::ranges::none_of(membership_.members(), unrecorded)) return;
  try {
    writer_.with_turn([this](const Turn& turn) { epochs_.record_if_changed(turn); });
  } catch (const StoreError&) {
    // More members have failed meanwhile, and an event has said so. A scrub will find any hole.
  }
}

}  // namespace regenfs::store
