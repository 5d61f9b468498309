#include "fs/store/joiner.h"

#include "fs/store/membership/calls.h"
#include "fs/store/parts.h"

namespace regenfs::store {

Joiner::Joiner(StoreParts& parts, int number, const Candidate& candidate, Shards shards, Role role)
    : parts_(parts),
      label_found_(candidate.label()),
      shards_found_(std::move(shards)),
      role_(role),
      handle_(role == Role::kSuccessor
                  ? parts.membership.add_successor(number, candidate, parts.opened_at.volume)
                  : parts.membership.begin_rebuilding(number, candidate, parts.opened_at.volume)) {}

Joiner::~Joiner() {
  stop_following();
  parts_.membership.discard_successor(handle_);
}

bool Joiner::follow(const Turn& turn, Position complete_until) {
  keeps_label_ = role_ == Role::kMember && !parts_.membership.view()->shortage.empty() &&
                 label_found_ && is_current(*label_found_, parts_.epochs.head().epoch);
  if (keeps_label_) {
    parts_.membership.begin_mending(handle_, complete_until.segment);
  } else if (!parts_.epochs.mark_rebuilding(turn, handle_, complete_until)) {
    return false;
  }
  parts_.membership.follow(handle_);
  return true;
}

void Joiner::note_progress(Position complete_until) {
  sync_each(parts_.membership, {&handle_, 1});
  if (keeps_label_ || !parts_.membership.info(handle_).following) return;
  parts_.writer.with_turn(
      [&](const Turn& turn) { parts_.epochs.mark_rebuilding(turn, handle_, complete_until); });
}

void Joiner::stop_following() { parts_.membership.stop_following(handle_); }

void Joiner::join(const Turn& turn, StoreParts& parts, std::span<Joiner* const> joiners,
                  EpochChange change) {
  for (const Joiner* joiner : joiners) change.joiners.push_back(joiner->handle_);
  parts.epochs.record(turn, change);
}

void Joiner::take_over(const Turn& turn, const std::function<void()>& switch_config) {
  if (!parts_.membership.info(handle_).current()) return;
  if (switch_config) switch_config();
  parts_.membership.promote_successor(handle_);
  // The damage that was known is on the old directory.
  for (const SegmentId id : parts_.faults.unmended(handle_.number))
    parts_.faults.clear(id, handle_.number);
  parts_.epochs.record(turn, {});
}

bool Joiner::succeeds_a_dropped_member() const {
  return role_ == Role::kSuccessor && parts_.membership.info(handle_).receives_frames() &&
         !parts_.membership.view()->is_current(handle_.number);
}

}  // namespace regenfs::store
