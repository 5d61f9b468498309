#include "fs/store/pool_maintenance.h"

#include <algorithm>

#include "fs/store/membership/calls.h"
#include "fs/store/parts.h"

namespace regenfs::store {

using member::Member;

PoolCensus PoolMaintenance::census() { return parts_.census(); }

std::uint64_t PoolMaintenance::full_shard_bytes() const {
  return parts_.meter.sizing(parts_.membership.view()->layouts.newest()->id).shard_bytes;
}

void PoolMaintenance::close_open_segments(const std::function<void()>& commit,
                                          const std::set<int>& leaving) {
  const auto end_and_record = [&](const Turn& turn) {
    parts_.placer.set_leaving(turn, leaving);
    parts_.queue.end_segment();
    parts_.epochs.record(turn, {});
  };
  parts_.writer.with_turn(end_and_record);
  const ViewRef view = parts_.membership.view();
  const std::vector<OpenSegment>& open = view->pool->record.open;
  if (!commit || open.empty() || open.front().id > view->pool->last_begun) return;
  commit();
  parts_.writer.with_turn(end_and_record);
}

void PoolMaintenance::forget_leaving() {
  parts_.writer.with_turn([&](const Turn& turn) { parts_.placer.set_leaving(turn, {}); });
}

void PoolMaintenance::remove_temporary_shards() {
  const ViewRef view = parts_.membership.view();
  for (const auto& [number, shards] :
       list_shards(parts_.membership, view->current_handles(), false)) {
    for (const auto& [shard, bytes] : shards) {
      if (!member::is_temporary(shard)) continue;
      call_each(parts_.membership, {&view->handles.at(number), 1},
                [id = shard](Member& member) { member.remove(id); });
    }
  }
}

MemberHandle PoolMaintenance::temporary_handle(int number, int slot) const {
  const ViewRef view = parts_.membership.view();
  MemberHandle handle = view->is_current(number) ? view->handles.at(number) : MemberHandle{number};
  handle.name_bits = member::temporary_shard(0, slot);
  return handle;
}

bool PoolMaintenance::install(const MemberHandle& temporary, const SegmentRecord& record,
                              bool whole) {
  const SegmentId segment = record.id;
  const member::ShardId from = temporary.shard(segment);
  const ShardCopy copy = ShardCopy::of(temporary.number, member::slot_in_name(from).value());
  const member::ShardId to = segment | copy.name_bits();
  const std::shared_ptr<ShardMap> map = parts_.membership.view()->pool->shards;
  const std::optional<SegmentRecord> now = parts_.segments.find(segment);
  const bool has_other_slot = std::ranges::any_of(map->copies(segment), [&](ShardCopy old) {
    return old.member == copy.member && old.slot != copy.slot;
  });
  if (!now || now->shard_bytes != record.shard_bytes || has_other_slot) return false;
  if (!whole) {
    // The labels must know of the loss before a listing can take this shard for complete.
    parts_.faults.note_lossy(segment);
    parts_.mender.record_known_damage();
  }
  const bool had_plain_name = std::ranges::any_of(map->copies(segment), [&](ShardCopy old) {
    return old.member == copy.member && old.plain_name != 0;
  });
  if (!call_each(parts_.membership, {&temporary, 1},
                 [from, to, segment, had_plain_name](Member& member) {
                   member.sync();
                   // A damaged shard is replaced under its own name, so that a crash cannot leave
                   // two.
                   member.rename(from, had_plain_name ? segment : to);
                   member.sync();
                 })) {
    return false;
  }
  const ShardCopy installed = ShardCopy::of(copy.member, copy.slot, had_plain_name);
  if (!map->add(segment, installed)) {
    discard(parts_.membership.view()->handle_for(installed), segment);
    return false;
  }
  if (whole) {
    parts_.faults.clear(segment, copy.member);
  } else {
    note_doubtful(segment, copy.member);
    parts_.mender.record_known_damage();
  }
  return true;
}

void PoolMaintenance::discard(const MemberHandle& temporary, SegmentId segment) {
  if (!temporary.port) return;
  call_each(parts_.membership, {&temporary, 1},
            [shard = temporary.shard(segment)](Member& member) { member.remove(shard); });
}

bool PoolMaintenance::verify(ShardCopy copy, const SegmentRecord& segment,
                             const std::function<void(std::uint64_t)>& read) {
  const MemberHandle handle = parts_.membership.view()->handle_for(copy);
  if (!handle.port) return false;
  // A scan flushes too, but does not say if that fails.
  const auto flushed = handle.port->submit(
      member::Lane::kDemand, member::Weight::kSmall,
      [shard = handle.shard(segment.id)](Member& member) { member.flush_shard(shard); });
  const std::optional<member::MemberError> error = flushed.wait();
  if (error && error->fatal()) parts_.membership.drop(handle, *error);

  SegmentScan scan(parts_.membership, segment.id, segment.token);
  scan.add(handle, copy.slot, 0, error ? 0 : segment.shard_bytes, true);
  std::uint64_t reported = 0;
  for (bool more = true; more;) {
    more = scan.step();
    const std::uint64_t bytes = scan.shards().front().counts.disk_read_bytes;
    read(bytes - std::exchange(reported, bytes));
  }
  const bool sound = scan.gaps(0, segment.shard_bytes).empty() &&
                     std::ranges::all_of(
                         scan.frames(), [](const auto& found) { return found.second.intact != 0; });
  if (sound) {
    parts_.faults.clear(segment.id, copy.member);
  } else {
    note_doubtful(segment.id, copy.member);
  }
  return sound && parts_.membership.info(handle).current();
}

bool PoolMaintenance::remove_copy(ShardCopy copy, SegmentId segment) {
  const ViewRef view = parts_.membership.view();
  const bool has_another =
      std::ranges::any_of(view->pool->shards->copies(segment), [&](ShardCopy other) {
        return other.slot == copy.slot && other.member != copy.member &&
               view->is_current(other.member);
      });
  if (!has_another || !view->is_current(copy.member)) return false;
  view->pool->shards->remove(segment, copy.member);
  parts_.faults.clear(segment, copy.member);
  const MemberHandle handle = view->handle_for(copy);
  // Once synced, the name cannot come back beside another slot that the member is given later.
  return call_each(parts_.membership, {&handle, 1},
                   [shard = handle.shard(segment)](Member& member) {
                     member.remove(shard);
                     member.sync();
                   });
}

void PoolMaintenance::note_doubtful(SegmentId segment, int number) {
  parts_.faults.recall(number, {.shards = {segment}});
}

void PoolMaintenance::conclude(const LossFindings& findings, const std::set<int>& emptied,
                               const std::set<int>& retired) {
  EpochChange change{.news = {.lossy_segments = Maintenance(parts_).take_in(findings)}};
  change.pool = {.emptied = emptied, .retired = retired};
  parts_.writer.with_turn([&](const Turn& turn) { parts_.epochs.record(turn, change); });
  parts_.meter.invalidate();
}

}  // namespace regenfs::store
