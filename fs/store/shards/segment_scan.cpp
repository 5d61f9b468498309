#include "fs/store/shards/segment_scan.h"

#include "fs/store/membership/calls.h"

namespace regenfs::store {

void SegmentScan::add(const MemberHandle& handle, int slot, std::uint64_t from, std::uint64_t to,
                      bool verify) {
  shards_.push_back({handle, slot, from, to, verify});
  asked_.emplace_back();
  ask(shards_.size() - 1);
}

void SegmentScan::ask(std::size_t index) {
  const Shard& shard = shards_[index];
  asked_[index] = {};
  if (shard.failed || shard.from >= shard.to) return;
  const member::ScanRequest request{shard.handle.shard(segment_), token_, shard.from,
                                    std::min(shard.to, shard.from + stride_bytes_),
                                    shard.verify ? shard.slot : -1};
  const member::Weight weight = shard.verify ? member::Weight::kLarge : member::Weight::kSmall;
  asked_[index] = shard.handle.port->ask(
      member::Lane::kStream, background_ ? member::Weight::kBackground : weight,
      [request](member::Member& member) { return member.scan(request); });
}

bool SegmentScan::step() {
  bool more = false;
  for (std::size_t index = 0; index < shards_.size(); ++index) {
    if (!asked_[index].value) continue;
    Shard& shard = shards_[index];
    shard.failed = !wait_or_drop(*membership_, shard.handle, asked_[index].ticket);
    if (!shard.failed) {
      const member::ScanReply& reply = *asked_[index].value;
      shard.counts += reply.counts;
      for (const auto& [header, intact] : reply.parts) {
        Found& found = frames_.try_emplace(header.position.offset, Found{header}).first->second;
        if (intact && header == found.header) found.intact |= only(shard.slot);
      }
      shard.from = std::min(shard.to, std::max(reply.next, shard.from + member::kPageBytes));
    }
    ask(index);
    more = more || asked_[index].value;
  }
  return more;
}

std::vector<std::pair<std::uint64_t, std::uint64_t>> SegmentScan::gaps(std::uint64_t from,
                                                                       std::uint64_t to) const {
  std::vector<std::pair<std::uint64_t, std::uint64_t>> found;
  for (const auto& [offset, frame] : frames_) {
    if (offset >= to) break;
    if (offset > from) found.emplace_back(from, offset);
    from = std::max(from, frame.header.shape().end_offset());
  }
  if (from < to) found.emplace_back(from, to);
  return found;
}

}  // namespace regenfs::store
