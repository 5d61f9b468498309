#include "fs/store/maintenance.h"

#include <algorithm>
#include <array>
#include <ctime>

#include "fs/store/membership/calls.h"
#include "fs/store/parts.h"

namespace regenfs::store {

using member::Lane;
using member::Member;
using member::Weight;

const StoreOptions& Maintenance::options() const { return parts_.options; }
bool Maintenance::writable() const { return parts_.writer.writable(); }
ViewRef Maintenance::view() const { return parts_.membership.view(); }
MemberInfos Maintenance::members() const { return parts_.membership.members(); }
MemberInfo Maintenance::member(int number) const { return parts_.membership.info(number); }
MemberInfo Maintenance::member(const MemberHandle& handle) const {
  return parts_.membership.info(handle);
}
Label Maintenance::head() const { return parts_.epochs.head(); }
Position Maintenance::last_acknowledged() const { return parts_.epochs.acknowledged().position; }
Position Maintenance::settled_end() const { return parts_.settled_end(); }
Position Maintenance::sent_end() const { return parts_.queue.boundary(); }

std::vector<SegmentRecord> Maintenance::segments_before(Position end) const {
  return store::segments_before(parts_.segments, end);
}

bool Maintenance::has_segment(SegmentId segment) const {
  return parts_.segments.find(segment).has_value();
}

std::set<SegmentId> Maintenance::unmended(int number) const {
  return parts_.faults.unmended(number);
}

std::set<SegmentId> Maintenance::lossy_segments() const {
  std::set<SegmentId> lossy = parts_.faults.lossy();
  const Label label = head();
  lossy.insert(label.epoch.lossy_segments.begin(), label.epoch.lossy_segments.end());
  return lossy;
}

bool Maintenance::has_setbacks() const { return !parts_.recovery.setbacks().empty(); }

std::set<int> Maintenance::awaited_members() const {
  return parts_.epochs.started() ? std::set<int>() : parts_.recovery.awaited();
}

std::set<int> Maintenance::find_bad_labels() {
  parts_.writer.with_turn([&](const Turn& turn) { probe_written(turn, parts_.membership); });
  std::set<int> bad;
  for (const auto& [number, info] : members()) {
    if (info.current() && info.copies.damaged > 0) bad.insert(number);
  }
  return bad;
}

std::optional<Shards> Maintenance::list_shards(const MemberHandle& handle) {
  ShardSizes sizes = store::list_shards(parts_.membership, {&handle, 1}, true);
  if (sizes.empty()) return std::nullopt;
  return std::move(sizes.begin()->second);
}

SegmentScan Maintenance::scan(const SegmentRecord& segment, std::uint64_t stride_bytes) {
  return {parts_.membership, segment.id, segment.token, stride_bytes};
}

member::Pending<MemberTraffic> Maintenance::start_read(const MemberHandle& handle, Position at,
                                                       ByteSpan out,
                                                       std::shared_ptr<const void> owner) {
  at.segment = handle.shard(at.segment);
  return handle.port->ask(Lane::kStream, Weight::kBackground,
                          [at, out, kept = std::move(owner)](Member& member) {
                            MemberTraffic traffic;
                            traffic.fault = read_all(member, at, out, &traffic.counts);
                            return traffic;
                          });
}

bool Maintenance::wait_or_drop(const MemberHandle& handle, const member::Ticket& ticket) {
  return store::wait_or_drop(parts_.membership, handle, ticket);
}

bool Maintenance::lacks_part(const MemberHandle& handle, const member::PartHeader& header) {
  const Position last{handle.shard(header.position.segment), header.shape().end_offset() - 1};
  const auto asked = handle.port->ask(Lane::kDemand, Weight::kSmall, [last](Member& member) {
    std::array<std::uint8_t, 1> byte{};
    return read_all(member, last, byte);
  });
  return !wait_or_drop(handle, asked.ticket) || *asked.value == Fault::kAbsent;
}

std::vector<Piece> Maintenance::find_lost(const FrameRef& frame, Traffic& traffic) {
  return store::find_lost(parts_.reader, frame, traffic);
}

Mended Maintenance::mend(const FrameRef& frame, NodeSet slots, Traffic& traffic, NodeSet avoid,
                         const Destinations& elsewhere) {
  return store::mend(parts_.reader, parts_.segments, frame, slots, traffic, avoid, elsewhere);
}

member::Pending<std::uint64_t> Maintenance::start_write(
    const MemberHandle& handle, Position at, std::function<std::vector<ByteView>()> parts) {
  parts_.membership.begin_mending(handle, at.segment);
  return handle.port->ask(
      Lane::kWrite, member::is_temporary(handle.name_bits) ? Weight::kBackground : Weight::kLarge,
      [at, shard = handle.shard(at.segment), parts = std::move(parts)](Member& member) {
        const std::vector<ByteView> pieces = parts();
        member.write(shard, at.offset, pieces);
        std::uint64_t bytes = 0;
        for (const ByteView piece : pieces) bytes += piece.size();
        return bytes;
      });
}

std::optional<member::MemberError> Maintenance::finish_write(const MemberHandle& handle,
                                                             SegmentId segment,
                                                             const member::Ticket& ticket) {
  std::optional<member::MemberError> error = ticket.wait();
  if (error) {
    if (!is_only_lack_of_room(handle, *error)) parts_.membership.drop(handle, *error);
  } else {
    remove_if_freed(parts_.membership, parts_.segments, handle, segment);
  }
  return error;
}

void Maintenance::extend_shard(const MemberHandle& handle, const SegmentRecord& segment) {
  call_each(parts_.membership, {&handle, 1},
            [segment, shard = handle.shard(segment.id)](Member& member) {
              member.resize(shard, segment.shard_bytes);
            });
  remove_if_freed(parts_.membership, parts_.segments, handle, segment.id);
}

void Maintenance::sync(const MemberHandle& handle) { sync_each(parts_.membership, {&handle, 1}); }

void Maintenance::flush() {
  parts_.writer.with_turn([&](const Turn& turn) { parts_.writer.flush_all(turn); });
}

bool Maintenance::rewrite_label(const MemberHandle& handle) {
  bool written = false;
  parts_.writer.with_turn(
      [&](const Turn& turn) { written = parts_.epochs.rewrite_label(turn, handle); });
  return written;
}

void Maintenance::note_damaged_part(Position frame, int number) {
  parts_.faults.note_found(frame, number);
}

void Maintenance::note_mended_part(Position frame, int number) {
  parts_.faults.clear(frame, number);
  parts_.membership.count(number, &ErrorCounts::mended);
}

void Maintenance::note_hopeless_part(Position frame, int number) {
  parts_.faults.clear(frame, number);
}

void Maintenance::note_lossy(SegmentId segment) { parts_.faults.note_lossy(segment); }

void Maintenance::note_sound(SegmentId segment, int number) {
  parts_.faults.clear(segment, number);
}

void Maintenance::release(int number) { parts_.membership.release(number); }

std::unique_ptr<Joiner> Maintenance::admit(int number, Candidate candidate, const Shards& shards,
                                           Position complete_until) {
  release(number);
  return start_joining(number, std::move(candidate), shards, complete_until, Joiner::Role::kMember);
}

std::unique_ptr<Joiner> Maintenance::admit_successor(int number, Candidate candidate,
                                                     const Shards& shards,
                                                     Position complete_until) {
  return start_joining(number, std::move(candidate), shards, complete_until,
                       Joiner::Role::kSuccessor);
}

std::unique_ptr<Joiner> Maintenance::start_joining(int number, Candidate candidate,
                                                   const Shards& shards, Position complete_until,
                                                   Joiner::Role role) {
  if (candidate.blank()) claim(parts_.options, candidate);
  auto joiner = std::make_unique<Joiner>(parts_, number, candidate, shards, role);
  if (const ViewRef now = view(); now->pool) {
    now->pool->shards->remove_member(number);
    for (const member::ShardId shard :
         shards_to_map(*now->pool->shards, now->layouts, number, shards))
      map_shard(*now->pool->shards, now->layouts, number, shard);
  }
  bool follows = false;
  parts_.writer.with_turn(
      [&](const Turn& turn) { follows = joiner->follow(turn, complete_until); });
  // While a label still says "current", the next mount may open at a commit that needs the shards
  // which this session's commit does not. So such a member is trimmed only after it has joined.
  if (follows && !joiner->keeps_label()) {
    trim_shards(parts_.membership, parts_.segments, joiner->handle(), shards);
  }
  return joiner;
}

std::vector<SegmentId> Maintenance::take_in(const LossFindings& findings) {
  for (const SegmentId id : findings.checked) {
    if (!findings.lossy.contains(id)) parts_.faults.clear_lossy(id);
  }
  for (const SegmentId id : findings.lossy) note_lossy(id);

  constexpr std::size_t kMaxListed = 4096;  // Keeps the label small.
  std::set<SegmentId> lossy = findings.lossy;
  const Label label = head();
  for (const SegmentId id : label.epoch.lossy_segments) {
    if (!findings.checked.contains(id)) lossy.insert(id);
  }
  std::vector<SegmentId> list;
  for (const SegmentId id : lossy) {
    if (list.size() < kMaxListed && has_segment(id)) list.push_back(id);
  }
  return list;
}

void Maintenance::conclude_repair(const RepairConclusion& conclusion) {
  const std::vector<SegmentId> lossy = take_in(conclusion.findings);
  parts_.writer.with_turn([&](const Turn& turn) {
    parts_.writer.flush_all(turn);
    for (Joiner* joiner : conclusion.failed) {
      // This member's repair failed, but its label still says current. Stop sending it frames, or
      // it would hold new commits without the data before them.
      if (joiner->keeps_label()) joiner->stop_following();
    }
    // A pool's member joins with its doubtful shards, so its label must first say which they are.
    for (const Joiner* joiner : view()->pool ? conclusion.complete : std::vector<Joiner*>()) {
      const MemberHandle& handle = joiner->handle();
      const KnownDamage damage = parts_.faults.summary(handle.number);
      if (damage.shards.empty()) continue;
      if (const auto error = parts_.epochs.note_damage(turn, handle, damage))
        parts_.membership.drop(handle, *error);
    }
    for (const MemberHandle& handle : conclusion.bad_labels) {
      parts_.epochs.rewrite_label(turn, handle);
    }
    std::function<void()> switch_config = conclusion.switch_config;
    for (const Joiner* joiner : conclusion.complete) {
      // The epoch will count on such a successor alone, so the config must name it first.
      if (switch_config && joiner->succeeds_a_dropped_member()) std::exchange(switch_config, {})();
    }
    if (!conclusion.complete.empty() || (writable() && lossy != head().epoch.lossy_segments)) {
      Joiner::join(turn, parts_, conclusion.complete, {.news = {.lossy_segments = lossy}});
    }
    for (Joiner* joiner : conclusion.complete) {
      if (joiner->role() == Joiner::Role::kSuccessor) joiner->take_over(turn, switch_config);
    }
  });

  std::vector<int> joined;
  for (const Joiner* joiner : conclusion.complete) {
    const MemberHandle& handle = joiner->handle();
    joined.push_back(handle.number);
    if (!joiner->keeps_label() || !member(handle.number).current()) continue;
    trim_shards(parts_.membership, parts_.segments, handle, joiner->shards_found());
  }
  parts_.meter.invalidate();
  const bool only_moved = std::ranges::all_of(conclusion.complete, [](const Joiner* joiner) {
    return joiner->role() == Joiner::Role::kSuccessor;
  });
  if (!only_moved && !view()->pool && lossy.empty() && view()->current.size() == members().size()) {
    parts_.options.announce(Event::Kind::kHealed, joined.front(),
                            name_members(joined) + " repaired; every member is up to date");
  }
}

void Maintenance::conclude_scrub(const LossFindings& findings, bool finished) {
  EpochNews news{.lossy_segments = take_in(findings)};
  if (finished) news.last_scrub_time = std::time(nullptr);
  const bool losses_changed = news.lossy_segments != head().epoch.lossy_segments;
  // A session's first epoch makes the absent members stale. The time of a scrub is not worth that.
  const bool harmless = parts_.epochs.started() || view()->current.size() == members().size();
  try {
    parts_.writer.with_turn([&](const Turn& turn) {
      parts_.writer.flush_all(turn);
      if (writable() && (losses_changed || (harmless && finished))) {
        parts_.epochs.record(turn, {.news = news});
      }
    });
  } catch (const StoreError& error) {
    parts_.options.announce(Event::Kind::kWarning, 0,
                            std::string("the scrub's result was not recorded: ") + error.what());
  }
}

void Maintenance::record_what_is_left() {
  parts_.mender.record_failed_mending();
  parts_.mender.record_known_damage();
}

}  // namespace regenfs::store
