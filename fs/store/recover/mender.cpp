#include "fs/store/recover/mender.h"

#include <algorithm>
#include <set>
#include <utility>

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
  // Mending one part reads the others. Two disks that take writes but fail reads would otherwise
  // put each other's parts back in the queue for ever.
  std::set<std::pair<Position, int>> tried;
  while (const auto fault = faults_.take(until_stopped)) {
    // Whatever fails here, even for lack of memory, the part stays in the fault log, for status to
    // show and for repair to try again. The volume goes on.
    const auto attempt = [](const auto& step) {
      try {
        step();
      } catch (const std::exception&) {
        return;
      }
    };
    attempt([&] {
      if (writer_.writable() && tried.insert(*fault).second) mend_part(fault->first, fault->second);
    });
    attempt([&] { record_failed_mending(); });
    if (faults_.has_more_to_mend()) continue;
    tried.clear();
    attempt([&] { record_known_damage(); });
  }
}

void Mender::record_known_damage() {
  faults_.announce_changes();
  if (options_.access != Access::kReadWrite && options_.access != Access::kNotesOnly) return;
  for (const auto& [number, info] : membership_.members()) {
    const KnownDamage damage = faults_.summary(number);
    if (!info.current() || !info.copies.label || info.copies.label->damage == damage) continue;
    const MemberHandle handle = info.handle();
    std::optional<member::MemberError> error;
    writer_.with_turn([&](const Turn& turn) { error = epochs_.note_damage(turn, handle, damage); });
    if (!error) continue;
    if (options_.access == Access::kReadWrite) {
      membership_.drop(handle, *error);
    } else {
      options_.announce(Event::Kind::kWarning, number,
                        "the damage could not be noted on " + info.name() + ": " + error->what());
    }
  }
}

void Mender::mend_part(Position position, int number) {
  const FrameRef frame = reader_.frames().find(position);
  const StripeRef stripe = membership_.view()->stripe(frame->header.layout, frame->segment());
  if (!stripe->slot_of(number)) return;  // In a pool, the shard may have been moved.
  const int slot = *stripe->slot_of(number);
  Traffic unused;
  if (mend(reader_, segments_, frame, only(slot), unused).whole == 0) return;
  const MemberHandle& handle = stripe->handles[slot];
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
