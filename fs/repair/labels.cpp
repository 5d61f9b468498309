#include "fs/repair/labels.h"

namespace regenfs::repair {

std::set<int> find_bad_labels(store::Core& core) {
  core.writer.with_turn([&] { core.membership.probe_again(); });
  std::set<int> bad;
  for (const auto& [number, info] : core.membership.members()) {
    if (info.current() && info.copies.damaged > 0) bad.insert(number);
  }
  return bad;
}

std::vector<store::SegmentId> update_lossy(const store::Core& core,
                                           const std::set<store::SegmentId>& checked,
                                           const std::vector<store::Piece>& lost,
                                           const std::set<store::SegmentId>& incomplete) {
  constexpr std::size_t kMaxListed = 4096;  // Keeps the label small.
  std::set<store::SegmentId> lossy = incomplete;
  const store::Label head = core.epochs.head();
  for (const store::SegmentId id : head.epoch.lossy_segments) {
    if (!checked.contains(id)) lossy.insert(id);
  }
  for (const store::Piece& piece : lost) lossy.insert(piece.address.segment);
  std::vector<store::SegmentId> list;
  for (const store::SegmentId id : lossy) {
    if (list.size() < kMaxListed && core.segments.find(id)) list.push_back(id);
  }
  return list;
}

}  // namespace regenfs::repair
