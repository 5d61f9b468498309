#include "fs/store/parts.h"

namespace regenfs::store {
namespace {

// Mixes in the last epoch, so that two sessions with one seed do not draw the same tokens.
std::optional<std::uint64_t> session_seed(const StoreOptions& options, const Label& head) {
  if (!options.seed) return std::nullopt;
  return *options.seed ^ head.history.back().token;
}

}  // namespace

StoreParts::StoreParts(StoreOptions its_options, Survey found)
    : options(std::move(its_options)),
      opened_at(found.head.value()),
      survey_setback(found.setback),
      random(session_seed(options, opened_at)),
      cipher(!opened_at.epoch.key_envelope.empty()),
      membership(options, std::move(found)),
      epochs(options, membership, random, opened_at),
      faults(options, membership, segments),
      reader(membership, segments, faults, cipher),
      recovery(options, membership, epochs, segments, reader),
      queue(epochs.session(), segments, cipher),
      meter(options, membership, segments, queue, cipher.encrypted()),
      writer(options, membership, epochs, queue, cipher, random),
      mender(options, membership, epochs, segments, faults, reader, writer) {
  for (const auto& [number, info] : membership.members()) {
    if (info.copies.label) faults.recall(number, info.copies.label->damage);
  }
  if (survey_setback) recovery.add_setback(*survey_setback);
  epochs.before_start = [this] { recovery.complete_commit(); };
  epochs.after_start = [this] { recovery.sweep(); };
  const LayoutRef layout = membership.view()->layouts.newest();
  queue.set_layout(layout, meter.sizing(layout->id));
}

Position StoreParts::settled_end() const {
  if (recovery.tentative() && !epochs.started()) return recovery.commit()->frame->header.position;
  return queue.boundary();
}

}  // namespace regenfs::store
