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
      reader(options, membership, segments, faults, cipher),
      recovery(options, membership, epochs, segments, reader),
      queue(epochs.session(), segments, recovery.list_chain(), cipher),
      meter(options, membership, segments, queue, cipher.encrypted()),
      placer(membership, epochs, segments, queue, meter, random),
      writer(options, membership, epochs, queue, placer, cipher, random),
      mender(options, membership, epochs, segments, faults, reader, writer) {
  for (const auto& [number, info] : membership.members()) {
    if (info.copies.label) faults.recall(number, info.copies.label->damage);
  }
  if (survey_setback) recovery.add_setback(*survey_setback);
  epochs.before_start = [this] { recovery.complete_commit(); };
  epochs.place_segments = [this](const auto& participants, const auto& pool, const auto& layouts) {
    return placer.open_segments(participants, pool, layouts);
  };
  epochs.after_start = [this] { recovery.sweep(); };
  const LayoutRef layout = membership.view()->layouts.newest();
  queue.set_layout(layout, meter.sizing(layout->id));
}

PoolCensus StoreParts::census() {
  PoolCensus counted = take_census(membership, segments, faults, settled_end());
  for (const auto& [number, bytes] : meter.ask_free_bytes(membership.view()->current_handles())) {
    if (counted.members.contains(number)) counted.members[number].free_bytes = bytes;
  }
  return counted;
}

void StoreParts::fill_shard_map() {
  ShardMap& map = membership.shard_map();
  map.retain([](SegmentId) { return std::nullopt; });
  map_all_shards(membership, map);
  fit_map_to_segments(map, segments);
}

Position StoreParts::settled_end() const {
  if (recovery.tentative() && !epochs.started()) return recovery.commit()->frame->header.position;
  return queue.boundary();
}

}  // namespace regenfs::store
