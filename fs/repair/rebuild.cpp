#include "fs/repair/rebuild.h"

#include "fs/store/maintenance.h"

namespace regenfs::repair {
namespace {

using store::each;
using store::has;
using store::only;
using store::SegmentScan;

// Small frames are asked for together, up to this much of a shard.
constexpr std::uint64_t kBatchBytes = std::uint64_t{1} << 20;
// A bucket's scan takes several round trips, and so longer than the segment's data does.
constexpr std::size_t kBucketScansAtOnce = 4;
constexpr std::size_t kMaxRecipes = 64;

}  // namespace

NodeSet Rebuild::Work::slots() const {
  NodeSet all = 0;
  for (const auto& [slot, offset] : from) all |= only(slot);
  return all;
}

std::uint64_t Rebuild::Work::start() const {
  std::uint64_t first = segment.shard_bytes;
  for (const auto& [slot, offset] : from) first = std::min(first, offset);
  return first;
}

std::map<std::uint64_t, SegmentScan::Found> Rebuild::Work::frames() const {
  std::map<std::uint64_t, SegmentScan::Found> all = scan->frames();
  if (!walk) return all;
  for (const member::PartHeader& header : walk->headers()) {
    all.try_emplace(header.position.offset, SegmentScan::Found{header});
  }
  return all;
}

std::vector<std::pair<std::uint64_t, std::uint64_t>> Rebuild::Work::gaps() const {
  return scan->gaps(walk ? walk->end_offset() : start(), segment.shard_bytes);
}

Rebuild::Rebuild(store::Maintenance& store, std::vector<Target>& targets,
                 const std::vector<store::SegmentRecord>& segments, store::Position end,
                 std::vector<int> helpers, const PoolShare* share)
    : store_(store),
      targets_(targets),
      end_(end),
      helpers_(std::move(helpers)),
      share_(share),
      runner_(store, targets, share) {
  const store::ViewRef view = store.view();
  for (const store::SegmentRecord& segment : segments) {
    Work work{segment, view->layout(segment.layout)};
    for (const Target& target : targets) {
      const std::optional<int> slot = target.slot_in(*work.layout);
      if (!slot || target.failed() || (target.in_place() && !target.suspect.contains(segment.id))) {
        continue;
      }
      const std::uint64_t trusted = target.trusted_bytes(segment);
      if (trusted < segment.shard_bytes) work.from[*slot] = trusted;
      total_bytes_ += segment.shard_bytes - trusted;
    }
    if (!work.from.empty()) work_.push_back(std::move(work));
  }
}

Target* Rebuild::target_at(const store::Layout& layout, int slot) const {
  const auto found = std::ranges::find(
      targets_, slot, [&](const Target& target) { return target.slot_in(layout).value_or(-1); });
  return found == targets_.end() || found->failed() ? nullptr : &*found;
}

NodeSet Rebuild::unwanted(const store::Stripe& stripe) const {
  NodeSet slots = 0;
  for (int slot = 0; slot < stripe.code().n() && !helpers_.empty(); ++slot) {
    if (std::ranges::count(helpers_, stripe.handles[slot].number) == 0) slots |= only(slot);
  }
  return slots;
}

// A target that has the frame helps like any other member.
NodeSet Rebuild::available(const store::Stripe& stripe, NodeSet lacking) const {
  NodeSet slots = stripe.current;
  for (const int slot : each(stripe.written & ~stripe.current)) {
    if (target_at(*stripe.layout, slot) != nullptr) slots |= only(slot);
  }
  return slots & ~lacking & ~unwanted(stripe);
}

const Recipe& Rebuild::recipe(const store::Stripe& stripe, NodeSet lacking) {
  const NodeSet helpers = available(stripe, lacking);
  // A target that copies is always the only one. Naming helpers spares the member that it replaces.
  const bool copies =
      targets_.front().copies && helpers_.empty() && (stripe.current & lacking) != 0;
  const auto key = std::tuple(stripe.layout->id, lacking, copies ? helpers | lacking : helpers);
  if (const auto found = recipes_.find(key); found != recipes_.end()) return found->second;
  if (recipes_.size() >= kMaxRecipes) recipes_.clear();
  return recipes_[key] = copies ? make_copy_recipe(stripe, each(lacking).front(), helpers)
                                : make_recipe(stripe, lacking, helpers);
}

bool Rebuild::run(Pacer& pacer, const std::function<void()>& between) {
  bool stopped = false;
  try {
    begin_all(pacer, between);
  } catch (const Pacer::Stopped&) {
    stopped = true;
  }
  runner_.drain();
  if (!stopped) extend_incomplete();
  return !stopped;
}

void Rebuild::begin_all(Pacer& pacer, const std::function<void()>& between) {
  pacer.tick();
  for (std::size_t i = 0; i < work_.size(); ++i) {
    if (std::ranges::all_of(targets_, &Target::failed)) break;
    const store::SegmentRecord& segment = work_[i].segment;
    const bool from_buckets = store_.view()->stripe(segment.layout, segment.id)->distant != 0;
    const std::size_t scans = from_buckets ? kBucketScansAtOnce : 1;
    for (std::size_t next = i; next < std::min(i + scans, work_.size()); ++next) {
      if (!work_[next].scan) start_scan(work_[next], pacer);
    }
    finish_scan(work_[i], pacer);
    // The next segment's scan starts two thirds of the way through this one. By then the helpers
    // are far enough ahead that the targets can go on writing during the scan.
    const std::uint64_t next_scan_offset =
        segment.shard_bytes - (segment.shard_bytes - work_[i].start()) / 3;
    rebuild(work_[i], pacer, [&](std::uint64_t asked_offset) {
      if (asked_offset >= next_scan_offset && i + 1 < work_.size() && !work_[i + 1].scan) {
        start_scan(work_[i + 1], pacer);
      }
      between();
    });
    work_[i].scan.reset();
    work_[i].walk.reset();
  }
}

// The targets check what they have, and a likely helper tells which frames there are.
void Rebuild::start_scan(Work& work, const Pacer& pacer) {
  const store::SegmentRecord& segment = work.segment;
  const store::ViewRef view = store_.view();
  const store::StripeRef held = view->stripe(segment.layout, segment.id);
  const store::Stripe& stripe = *held;
  SegmentScan& scan = work.scan.emplace(store_.scan(segment, pacer.stride_bytes(work.from.size())));
  if (share_ != nullptr) scan.run_in_background();
  bool may_lack_nothing = true;
  for (const auto& [slot, from] : work.from) {
    const Target* target = target_at(*work.layout, slot);
    if (target == nullptr) continue;
    const std::uint64_t length = store::length_of(target->shards, segment.id);
    scan.add(target->handle, slot, from, std::min(length, segment.shard_bytes), true);
    if (length < segment.shard_bytes) may_lack_nothing = false;
  }
  if (may_lack_nothing) return;
  const std::optional<int> slot = header_source(stripe, work.slots());
  if (!slot) return;
  const store::MemberHandle& handle = stripe.handles[*slot];
  if (handle.port->traits().remote) {
    scan.add(handle, *slot, work.start(), segment.shard_bytes, false);
  } else {
    work.walk = std::make_unique<HeaderWalk>(
        store_, handle, segment, work.start(),
        share_ != nullptr ? member::Weight::kBackground : member::Weight::kSmall);
  }
}

// All members have the same headers, and each header costs a seek, so only one helper is asked. A
// pool's plan names it. Otherwise it is one whose symbols come first, and so share a page with the
// header of a small frame.
std::optional<int> Rebuild::header_source(const store::Stripe& stripe, NodeSet lacking) {
  const std::optional<int> planned =
      share_ != nullptr ? stripe.slot_of(share_->header_source) : std::nullopt;
  const codec::HelperStep* best = nullptr;
  for (const std::shared_ptr<const Stage>& stage : recipe(stripe, lacking)) {
    for (const codec::HelperStep& step : stage->helpers) {
      if (step.node == planned) return planned;
      if (best == nullptr || step.reads.front() < best->reads.front()) best = &step;
    }
  }
  return best != nullptr ? std::optional(best->node) : std::nullopt;
}

void Rebuild::finish_scan(Work& work, Pacer& pacer) {
  SegmentScan& scan = *work.scan;
  std::uint64_t paid_bytes = 0;
  const auto finish = [&] {
    for (bool more = true; more;) {
      more = scan.step();
      if (work.walk && work.walk->step()) more = true;
      std::uint64_t bytes = work.walk ? work.walk->counts().sent_bytes : 0;
      for (const SegmentScan::Shard& shard : scan.shards()) {
        bytes += shard.verify ? shard.counts.disk_read_bytes : shard.counts.sent_bytes;
      }
      pacer.spend(bytes - std::exchange(paid_bytes, bytes));
    }
  };
  finish();
  // What a target could not check must not be overwritten: it may be good, and be needed.
  for (const SegmentScan::Shard& shard : scan.shards()) {
    Target* target = shard.verify && shard.failed ? target_at(*work.layout, shard.slot) : nullptr;
    if (target != nullptr) target->fail(store_.member(target->handle).detail);
  }
  // Every member has the same headers, so the other members are asked only about the gaps.
  const store::ViewRef view = store_.view();
  const store::StripeRef held = view->stripe(work.segment.layout, work.segment.id);
  const store::Stripe& stripe = *held;
  for (const NodeSet slots : {available(stripe, work.slots()), stripe.present}) {
    for (const int slot : each(slots)) {
      for (const auto& [from, to] : work.gaps()) {
        scan.add(stripe.handles[slot], slot, from, to, false);
      }
      finish();
    }
  }
  for (const SegmentScan::Shard& shard : scan.shards()) {
    const bool of_a_target = has(work.slots(), shard.slot) && !targets_.front().copies;
    if (shard.verify || of_a_target) continue;
    runner_.book(*work.layout, each(work.slots()), traffic_of(shard.handle.number, shard.counts));
  }
  if (work.walk) {
    runner_.book(*work.layout, each(work.slots()),
                 traffic_of(work.walk->member(), work.walk->counts()));
  }
}

NodeSet Rebuild::lacking(const Work& work, const SegmentScan::Found& frame) {
  NodeSet slots = 0;
  for (const auto& [slot, from] : work.from) {
    if (frame.header.position.offset < from) continue;
    if (has(frame.intact, slot) || target_at(*work.layout, slot) == nullptr) {
      skipped_bytes_ += frame.header.shape().part_bytes();
    } else {
      slots |= only(slot);
    }
  }
  return slots;
}

void Rebuild::rebuild(Work& work, Pacer& pacer, const std::function<void(std::uint64_t)>& asked) {
  const store::SegmentRecord& segment = work.segment;
  if (!store_.has_segment(segment.id)) {
    for (const auto& [slot, from] : work.from) skipped_bytes_ += segment.shard_bytes - from;
    return;
  }
  for (const auto& [from, to] : work.gaps()) {
    runner_.book_gap(*work.layout, segment.id, from, to);
    for (const int slot : each(work.slots())) {
      Target* target = target_at(*work.layout, slot);
      if (target == nullptr) continue;
      target->incomplete = true;
      ++target->record.lost_frames;
    }
  }
  std::vector<member::PartHeader> frames;
  NodeSet slots = 0;
  std::uint64_t bytes = 0;
  const auto send = [&] {
    if (frames.empty()) return;
    const store::StripeRef stripe = store_.view()->stripe(segment.layout, segment.id);
    for (const std::shared_ptr<const Stage>& stage : recipe(*stripe, slots)) {
      Batch batch{work.layout, stage, frames, unwanted(*stripe)};
      pacer.spend(batch.reply_bytes());
      runner_.begin(std::move(batch));
    }
    asked(frames.back().shape().end_offset());
    frames.clear();
    bytes = 0;
  };
  for (const auto& [offset, frame] : work.frames()) {
    if (offset >= segment.shard_bytes || !work.layout->fits(frame.header)) continue;
    const NodeSet wanted = lacking(work, frame);
    if (wanted == 0) continue;
    if (wanted != slots) send();
    slots = wanted;
    frames.push_back(frame.header);
    bytes += frame.header.shape().part_bytes();
    if (bytes >= kBatchBytes) send();
  }
  send();
}

// Gives full length to the shards that have lost frames. A short shard would make every later
// repair rebuild all of it again.
void Rebuild::extend_incomplete() {
  for (const Work& work : work_) {
    const store::SegmentRecord& segment = work.segment;
    if (!runner_.incomplete().contains(segment.id) || segment.id == end_.segment) continue;
    for (const int slot : each(work.slots())) {
      const Target* target = target_at(*work.layout, slot);
      if (target == nullptr) continue;
      store_.extend_shard(target->handle, segment);
    }
  }
}

}  // namespace regenfs::repair
