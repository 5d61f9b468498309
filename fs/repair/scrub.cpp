#include "fs/repair/scrub.h"

#include <ctime>

#include "fs/repair/labels.h"
#include "fs/repair/pacer.h"
#include "fs/store/recover/mend.h"
#include "fs/store/shards/segment_scan.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::repair {
namespace {

using store::Core;
using store::each;
using store::NodeSet;
using store::SegmentRecord;
using store::SegmentScan;

class Scrub {
 public:
  Scrub(Core& core, const ScrubOptions& options)
      : core_(core),
        options_(options),
        mending_(!options.dry_run && core.options.access == store::Access::kReadWrite),
        pacer_(options.limit_rate, !core.options.threads,
               [this] { return !options_.progress || options_.progress(progress_); }) {}

  ScrubOutcome run() {
    check_labels();
    const std::vector<SegmentRecord> segments =
        store::segments_before(core_.segments, core_.settled_end());
    const std::shared_ptr<const store::MembershipView> view = core_.membership.view();
    for (const SegmentRecord& segment : segments) {
      progress_.total_bytes +=
          segment.shard_bytes * store::size_of(view->stripe(segment.layout).current);
    }
    try {
      pacer_.tick();
      for (const SegmentRecord& segment : segments) check_segment(segment);
      outcome_.finished = core_.membership.view()->readable;
    } catch (const Pacer::Stopped&) {
      // What was found so far is still reported.
    }
    if (mending_) record();
    for (auto& [number, member] : members_) outcome_.members.push_back(std::move(member));
    outcome_.seconds = pacer_.seconds();
    return std::move(outcome_);
  }

 private:
  void check_labels() {
    const std::set<int> bad = find_bad_labels(core_);
    for (const auto& [number, info] : core_.membership.members()) {
      if (info.current()) members_[number] = {number, info.location};
    }
    for (const int number : bad) {
      ++members_[number].damaged;
      if (!mending_) continue;
      core_.writer.with_turn(
          [&] { members_[number].mended += core_.epochs.rewrite_label(number) ? 1 : 0; });
    }
  }

  void check_segment(const SegmentRecord& segment) {
    const std::shared_ptr<const store::MembershipView> view = core_.membership.view();
    const store::Stripe& stripe = view->stripe(segment.layout);
    SegmentScan scan(core_.membership, segment.id, segment.token,
                     pacer_.stride_bytes(store::size_of(stripe.current)));
    for (const int slot : each(stripe.current)) {
      scan.add(stripe.handles[slot], slot, 0, segment.shard_bytes, true);
    }
    const NodeSet scanned = follow(scan);
    if (!core_.segments.find(segment.id) || !core_.membership.view()->readable) return;

    NodeSet unmended = 0;
    for (const auto& [from, to] : scan.gaps(0, segment.shard_bytes)) {
      // A stale member may still have the header.
      for (const int slot : each(stripe.present & ~stripe.current)) {
        scan.add(stripe.handles[slot], slot, from, to, false);
      }
    }
    scan.finish();
    for (const auto& [from, to] : scan.gaps(0, segment.shard_bytes)) {
      outcome_.lost.push_back(store::piece_for_gap(segment.id, from, to));
      for (const int slot : each(scanned)) ++members_[stripe.handles[slot].number].damaged;
    }
    for (const auto& [offset, found] : scan.frames()) {
      ++outcome_.frames;
      const NodeSet damaged = scanned & ~found.intact;
      if (damaged == 0 || !stripe.layout->fits(found.header)) continue;
      unmended |=
          treat(stripe, std::make_shared<store::Frame>(found.header, stripe.layout), damaged);
      pacer_.spend(found.header.shape().part_bytes() * stripe.code().k());
    }
    for (const int slot : each(scanned & ~unmended)) {
      core_.faults.clear(segment.id, stripe.handles[slot].number);
    }
    // A member that is away may have a hole in it.
    if (store::size_of(scanned) == stripe.code().n()) checked_.insert(segment.id);
  }

  // Returns the slots that were read to the end.
  NodeSet follow(SegmentScan& scan) {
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
        progress_.done_bytes += shard.from;
      }
      pacer_.spend(bytes);
    }
    NodeSet scanned = 0;
    for (const SegmentScan::Shard& shard : scan.shards()) {
      if (!shard.failed) scanned |= store::only(shard.slot);
    }
    return scanned;
  }

  // Returns the slots that stay damaged.
  NodeSet treat(const store::Stripe& stripe, const store::FrameRef& frame, NodeSet damaged) {
    store::Traffic traffic;
    store::Mended mended;
    if (mending_) {
      mended = store::mend(core_.reader, core_.segments, frame, damaged, traffic);
    } else if (store::size_of(stripe.current & ~damaged) < stripe.code().k()) {
      mended.lost = store::find_lost(core_.reader, frame, traffic);
    }
    if (!core_.segments.find(frame->segment())) return 0;
    if (!core_.membership.view()->readable) return damaged;  // Nothing is known to be lost.
    outcome_.lost.insert(outcome_.lost.end(), mended.lost.begin(), mended.lost.end());
    for (const int slot : each(damaged)) {
      ScrubbedMember& member = members_[stripe.handles[slot].number];
      ++member.damaged;
      core_.membership.count(member.member, &store::ErrorCounts::checksum);
      if (!store::has(mended.whole, slot)) continue;
      ++member.mended;
      core_.membership.count(member.member, &store::ErrorCounts::mended);
    }
    return damaged & ~mended.whole;
  }

  void record() {
    const std::vector<store::SegmentId> lossy = update_lossy(core_, checked_, outcome_.lost);
    const bool news = lossy != core_.epochs.head().epoch.lossy_segments;
    // An epoch leaves absent members behind, which the time of a scrub is not worth.
    const bool harmless = core_.epochs.started() || core_.membership.view()->current.size() ==
                                                        core_.membership.members().size();
    try {
      core_.writer.with_turn([&] {
        core_.writer.flush();
        if (!core_.writable() || !(news || (harmless && outcome_.finished))) return;
        core_.epochs.record({.edit = [&](store::Epoch& epoch) {
          epoch.lossy_segments = lossy;
          if (outcome_.finished) epoch.last_scrub_time = std::time(nullptr);
        }});
      });
    } catch (const store::StoreError& error) {
      core_.membership.announce(
          store::Event::Kind::kWarning, 0,
          std::string("the scrub's result was not recorded: ") + error.what());
    }
    core_.record_failed_mending();
  }

  Core& core_;
  const ScrubOptions& options_;
  const bool mending_;
  Progress progress_;
  Pacer pacer_;
  ScrubOutcome outcome_;
  std::map<int, ScrubbedMember> members_;
  std::set<store::SegmentId> checked_;
};

}  // namespace

ScrubOutcome scrub(store::Store& store, const ScrubOptions& options) {
  return Scrub(store.core(), options).run();
}

}  // namespace regenfs::repair
