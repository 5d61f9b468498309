#include "fs/store/core.h"

#include "fs/store/recover/mend.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::store {
namespace {

// So that two sessions with one seed do not draw the same tokens.
std::optional<std::uint64_t> session_seed(const StoreOptions& options, const Label& head) {
  if (!options.seed) return std::nullopt;
  return *options.seed ^ head.history.back().token;
}

}  // namespace

Core::Core(StoreOptions its_options, Survey found)
    : options(std::move(its_options)),
      opened_at(found.head.value()),
      random(session_seed(options, opened_at)),
      cipher(!opened_at.epoch.key_envelope.empty()),
      membership(options, std::move(found)),
      epochs(options, membership, random, opened_at),
      faults(membership, segments),
      reader(membership, segments, faults, cipher),
      recovery(options, membership, epochs, segments, reader),
      queue(epochs.session(), segments, cipher),
      meter(options, membership, segments, queue, cipher.encrypted()),
      writer(options, membership, epochs, queue, cipher, random) {
  epochs.before_start = [this] { recovery.secure(); };
  epochs.after_start = [this] { recovery.sweep(); };
  const std::shared_ptr<const Layout> layout = membership.view()->stripes.back().layout;
  queue.set_layout(layout, meter.sizing(layout->record.id));
}

Core::~Core() { stop_mending(); }

Position Core::settled_end() const {
  if (recovery.tentative() && !epochs.started()) return recovery.frame()->header.position;
  return queue.boundary();
}

bool Core::writable() const {
  return options.access == Access::kReadWrite && membership.view()->shortage.empty();
}

void Core::mend_faults(bool wait) {
  while (const auto fault = faults.take(wait)) {
    if (!writable()) continue;
    try {
      mend_part(fault->first, fault->second);
    } catch (const StoreError&) {
      // It stays in the fault log, for status to show and repair to try again.
    }
    record_failed_mending();
  }
}

void Core::mend_part(Position position, int number) {
  const FrameRef frame = reader.index().find(position);
  const int slot = frame->layout->slot_of(number).value();
  Traffic unused;
  if (mend(reader, segments, frame, only(slot), unused).whole == 0) return;
  const MemberHandle handle = membership.view()->stripe(frame->header.layout).handles[slot];
  if (!handle.port || !membership.sync({&handle, 1})) return;
  faults.clear(position, number);
  membership.count(number, &ErrorCounts::mended);
}

void Core::record_failed_mending() {
  const Epoch epoch = epochs.head().epoch;
  const auto unrecorded = [&epoch](const auto& numbered) {
    const MemberInfo& info = numbered.second;
    const RosterEntry* entry = epoch.find(info.number);
    return !info.current() && info.mended_from != kEndOfLog && entry != nullptr &&
           entry->role == RosterEntry::Role::kCurrent;
  };
  if (!writable() || std::ranges::none_of(membership.members(), unrecorded)) return;
  try {
    writer.with_turn([this] { epochs.settle(); });
  } catch (const StoreError&) {
    // More members have failed meanwhile, which was announced. A scrub finds any hole.
  }
}

void Core::start_mending() {
  if (options.threads && options.access == Access::kReadWrite) {
    mender_ = quiet_thread([this] { mend_faults(true); });
  }
}

void Core::stop_mending() {
  faults.stop();
  if (mender_.joinable()) mender_.join();
}

}  // namespace regenfs::store
