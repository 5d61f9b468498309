#include "fs/store/shards/shard_sizes.h"

#include "fs/store/membership/calls.h"

namespace regenfs::store {

using member::Member;

ShardSizes list_shards(Membership& membership, std::span<const MemberHandle> handles, bool sizes) {
  std::vector<member::Pending<std::vector<member::ShardSize>>> asked;
  for (const MemberHandle& handle : handles) {
    asked.push_back(
        handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                         [sizes](Member& member) { return member.list_shards(sizes); }));
  }
  ShardSizes all;
  for (std::size_t i = 0; i < handles.size(); ++i) {
    if (!wait_or_drop(membership, handles[i], asked[i].ticket)) continue;
    Shards& shards = all[handles[i].number];
    for (const auto& [shard, bytes] : *asked[i].value) shards[shard] = bytes;
  }
  return all;
}

std::vector<SegmentRecord> segments_before(const SegmentTable& segments, Position end) {
  std::vector<SegmentRecord> records;
  for (auto [record, freed] : segments.list()) {
    if (record.id == end.segment) record.shard_bytes = std::min(record.shard_bytes, end.offset);
    if (record.id <= end.segment && record.shard_bytes > 0) records.push_back(record);
  }
  return records;
}

void trim_shards(Membership& membership, const SegmentTable& segments, const MemberHandle& handle,
                 const Shards& shards) {
  std::vector<member::Ticket> tickets;
  for (const auto& [id, bytes] : shards) {
    const std::optional<SegmentRecord> segment =
        member::is_temporary(id) ? std::nullopt : segments.find(member::segment_of(id));
    if (segment && bytes <= segment->shard_bytes) continue;
    tickets.push_back(handle.port->submit(member::Lane::kWrite, member::Weight::kSmall,
                                          [shard = id, segment](Member& member) {
                                            if (!segment) return member.remove(shard);
                                            member.resize(shard, segment->shard_bytes);
                                          }));
  }
  for (const member::Ticket& ticket : tickets) wait_or_drop(membership, handle, ticket);
}

}  // namespace regenfs::store
