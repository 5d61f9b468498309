#include "fs/repair/scrub.h"

#include <algorithm>
#include <ctime>

#include "fs/repair/pacer.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {
namespace {

using store::each;
using store::Maintenance;
using store::NodeSet;
using store::SegmentRecord;
using store::SegmentScan;

constexpr double kCheckpointSeconds = 60;

class Scrub {
 public:
  Scrub(Maintenance& store, const ScrubOptions& options)
      : store_(store),
        options_(options),
        mending_(!options.dry_run && store.options().access == store::Access::kReadWrite),
        pacer_(options.limit_rate, !store.options().threads,
               [this] { return !options_.progress || options_.progress(progress_); }) {}

  ScrubOutcome run() {
    check_labels();
    const std::vector<SegmentRecord> segments = store_.segments_before(store_.settled_end());
    const store::ViewRef view = store_.view();
    note_known_damage();
    for (const SegmentRecord& segment : segments) {
      const int shards = store::size_of(view->stripe(segment.layout, segment.id)->current);
      progress_.total_bytes += segment.shard_bytes * shards;
      outcome_.skipped_bytes += start_in(segment) * shards;
    }
    progress_.done_bytes = outcome_.skipped_bytes;
    try {
      pacer_.tick();
      for (const SegmentRecord& segment : segments) {
        if (start_in(segment) < segment.shard_bytes) check_segment(segment);
        advance({segment.id, segment.shard_bytes});
        if (pacer_.seconds() >= checkpoint_seconds_ + kCheckpointSeconds) checkpoint();
      }
      outcome_.finished = store_.view()->readable;
    } catch (const Pacer::Stopped&) {
      // What was found so far is still reported.
    }
    record();
    checkpoint();
    for (auto& [number, member] : members_) outcome_.members.push_back(std::move(member));
    outcome_.seconds = pacer_.seconds();
    return std::move(outcome_);
  }

 private:
  void note_known_damage() {
    damaged_before_ = store_.lossy_segments();
    for (const auto& [number, info] : store_.members())
      damaged_before_.merge(store_.unmended(number));
  }

  std::uint64_t start_in(const SegmentRecord& segment) const {
    const store::Position from = options_.from;
    if (segment.id > from.segment || damaged_before_.contains(segment.id)) return 0;
    return segment.id < from.segment ? segment.shard_bytes
                                     : std::min(from.offset, segment.shard_bytes);
  }

  void advance(store::Position until) {
    if (store_.view()->readable) checked_until_ = std::max(checked_until_, until);
  }

  // Passes the frames at the start of a scan that have proved sound on every member.
  void advance_within(const SegmentRecord& segment, const SegmentScan& scan, NodeSet slots) {
    std::uint64_t until = start_in(segment);
    for (const auto& [offset, found] : scan.frames()) {
      if (offset != until || found.intact != slots) break;
      until = found.header.shape().end_offset();
    }
    advance({segment.id, until});
  }

  void checkpoint() {
    checkpoint_seconds_ = pacer_.seconds();
    if (!options_.on_checkpoint || !mending_) return;
    for (const store::Piece& piece : outcome_.lost) store_.note_lossy(piece.address.segment);
    try {
      store_.flush();
    } catch (const store::StoreError&) {
      return;  // What was mended may not be durable, so the last checkpoint stays.
    }
    store_.record_what_is_left();
    options_.on_checkpoint(checked_until_);
  }

  void check_labels() {
    const std::set<int> bad = store_.find_bad_labels();
    for (const auto& [number, info] : store_.members()) {
      if (info.current()) members_[number] = {number, info.location};
    }
    for (const int number : bad) {
      ++members_[number].damaged;
      if (mending_ && store_.rewrite_label(store_.member(number).handle()))
        ++members_[number].mended;
    }
  }

  void check_segment(const SegmentRecord& segment) {
    const store::ViewRef view = store_.view();
    const store::StripeRef held = view->stripe(segment.layout, segment.id);
    const store::Stripe& stripe = *held;
    SegmentScan scan = store_.scan(segment, pacer_.stride_bytes(store::size_of(stripe.current)));
    const std::uint64_t start = start_in(segment);
    for (const int slot : each(stripe.current)) {
      scan.add(stripe.handles[slot], slot, start, segment.shard_bytes, true);
    }
    NodeSet scanned = 0;
    try {
      scanned = follow(scan, start);
    } catch (const Pacer::Stopped&) {
      if (store::size_of(stripe.current) >= stripe.code().k()) {
        advance_within(segment, scan, stripe.current);
      }
      throw;
    }
    if (!store_.has_segment(segment.id) || !store_.view()->readable) return;

    NodeSet unmended = 0;
    for (const auto& [from, to] : scan.gaps(start, segment.shard_bytes)) {
      // A stale member may still have the header.
      for (const int slot : each(stripe.present & ~stripe.current)) {
        scan.add(stripe.handles[slot], slot, from, to, false);
      }
    }
    scan.finish();
    for (const auto& [from, to] : scan.gaps(start, segment.shard_bytes)) {
      outcome_.lost.push_back(store::piece_for_gap(segment.id, from, to));
      for (const int slot : each(scanned)) ++members_[stripe.handles[slot].number].damaged;
    }
    for (const auto& [offset, found] : scan.frames()) {
      ++outcome_.frames;
      const NodeSet damaged = scanned & ~found.intact;
      // In a pool, a segment can lack too many shards although those that it has are sound.
      const bool too_few = store::size_of(stripe.present) < stripe.code().k();
      if ((damaged == 0 && !too_few) || !stripe.layout->fits(found.header)) continue;
      unmended |=
          treat(stripe, std::make_shared<store::Frame>(found.header, stripe.layout), damaged);
      pacer_.spend(found.header.shape().part_bytes() * stripe.code().k());
    }
    if (start > 0) return;
    for (const int slot : each(scanned & ~unmended)) {
      store_.note_sound(segment.id, stripe.handles[slot].number);
    }
    // The segment counts as checked only if no member is away, since that member's shard may have a
    // hole.
    if (store::size_of(scanned) == stripe.code().n()) checked_.insert(segment.id);
  }

  // Returns the slots that were read to the end.
  NodeSet follow(SegmentScan& scan, std::uint64_t start) {
    const std::uint64_t done_before = progress_.done_bytes;
    std::vector<std::uint64_t> counted(scan.shards().size());
    for (bool more = true; more;) {
      more = scan.step();
      progress_.done_bytes = done_before;
      std::uint64_t bytes = 0;
      for (std::size_t i = 0; i < counted.size(); ++i) {
        const SegmentScan::Shard& shard = scan.shards()[i];
        const std::uint64_t read = shard.counts.disk_read_bytes;
        members_[shard.handle.number].read_bytes += read - counted[i];
        bytes += read - std::exchange(counted[i], read);
        progress_.done_bytes += shard.from - start;
      }
      pacer_.spend(bytes);
    }
    NodeSet scanned = 0;
    for (const SegmentScan::Shard& shard : scan.shards()) {
      if (!shard.failed) scanned |= store::only(shard.slot);
    }
    return scanned;
  }

  // Returns the slots that stay damaged, although they could be mended.
  NodeSet treat(const store::Stripe& stripe, const store::FrameRef& frame, NodeSet damaged) {
    store::Traffic traffic;
    store::Mended mended;
    if (mending_ && damaged != 0) {
      mended = store_.mend(frame, damaged, traffic);
    } else if (store::size_of(stripe.current & ~damaged) < stripe.code().k()) {
      mended.lost = store_.find_lost(frame, traffic);
    }
    if (!store_.has_segment(frame->segment())) return 0;
    if (!store_.view()->readable) return damaged;  // Nothing is known to be lost.
    outcome_.lost.insert(outcome_.lost.end(), mended.lost.begin(), mended.lost.end());
    for (const int slot : each(damaged)) {
      ScrubbedMember& member = members_[stripe.handles[slot].number];
      ++member.damaged;
      store_.note_damaged_part(frame->header.position, member.member);
      if (!mended.lost.empty()) store_.note_hopeless_part(frame->header.position, member.member);
      if (!store::has(mended.whole, slot)) continue;
      ++member.mended;
      store_.note_mended_part(frame->header.position, member.member);
    }
    return mended.lost.empty() ? damaged & ~mended.whole : 0;
  }

  void record() {
    store::LossFindings findings{.checked = checked_};
    for (const store::Piece& piece : outcome_.lost) findings.lossy.insert(piece.address.segment);
    if (mending_) {
      store_.conclude_scrub(findings, outcome_.finished);
    } else {
      for (const store::SegmentId id : findings.lossy) store_.note_lossy(id);
    }
    store_.record_what_is_left();
  }

  Maintenance& store_;
  const ScrubOptions& options_;
  const bool mending_;
  Progress progress_;
  Pacer pacer_;
  ScrubOutcome outcome_;
  std::map<int, ScrubbedMember> members_;
  std::set<store::SegmentId> checked_;
  std::set<store::SegmentId> damaged_before_;
  store::Position checked_until_ = options_.from;
  double checkpoint_seconds_ = 0;
};

}  // namespace

ScrubOutcome scrub(store::Store& store, const ScrubOptions& options) {
  Maintenance maintenance = store.maintenance();
  return Scrub(maintenance, options).run();
}

}  // namespace regenfs::repair
