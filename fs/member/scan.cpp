// Finding the parts in a shard, and verifying them, beside the disk.
#include "fs/member/member.h"
#include "fs/member/shard_window.h"

namespace regenfs::member {
namespace {

// One call does about this much, so that it ends well within a deadline.
constexpr std::uint64_t kMaxReadBytes = std::uint64_t{16} << 20;
constexpr int kMaxSeeks = 64;
constexpr std::size_t kStreamBytes = std::size_t{1} << 20;

bool all_zero(ByteView bytes) {
  return std::ranges::all_of(bytes, [](std::uint8_t byte) { return byte == 0; });
}

bool part_is_intact(const PartHeader& header, int slot, ByteView part) {
  const PartShape shape = header.shape();
  if (part.size() != shape.part_bytes() || slot >= static_cast<int>(shape.n)) return false;
  const std::size_t table_end = shape.header_bytes() + shape.table_bytes();
  const std::size_t body_start = shape.body_offset() - shape.offset;
  const ByteView table = part.subspan(shape.header_bytes(), shape.table_bytes());
  return table_digest(table) == header.digests[slot] &&
         shape.check_blocks(slot, 0, part.subspan(body_start, shape.body_bytes()), table.data()) &&
         all_zero(part.subspan(table_end, body_start - table_end)) &&
         all_zero(part.subspan(body_start + shape.body_bytes()));
}

}  // namespace

ScanReply Member::scan(const ScanRequest& request) {
  if (request.verify_slot >= 0) {
    try {
      flush_shard(request.shard);
    } catch (const MemberError& error) {
      if (error.fatal()) throw;
    }
  }
  return scan_through(
      [&](std::uint64_t offset, ByteSpan out) { return read(request.shard, offset, out); },
      request);
}

ScanReply scan_through(ShardReader read, const ScanRequest& request) {
  ScanReply reply;
  const bool verify = request.verify_slot >= 0;
  ShardWindow window(std::move(read), reply.counts);
  const std::uint64_t to = std::min(request.to, kMaxShardBytes);
  std::uint64_t offset = request.from;
  // Grows while headers come close together, or while searching for the next one past damage.
  std::size_t ahead_bytes = verify ? kStreamBytes : 0;
  int seeks = 0;
  const auto may_read_on = [&] {
    return reply.counts.disk_read_bytes < kMaxReadBytes && seeks < kMaxSeeks;
  };
  while (offset < to && !window.ended(offset)) {
    if (!window.holds(offset, PartHeader::kMaxBytes)) {
      if (!may_read_on()) break;
      ++seeks;
    }
    std::optional<PartHeader> header = PartHeader::parse(
        window.get(offset, PartHeader::kMaxBytes, std::min(to, offset + ahead_bytes)));
    std::uint64_t next = offset + kPageBytes;
    if (header && header->position == Position{segment_of(request.shard), offset} &&
        header->token == request.token) {
      next = header->shape().end_offset();
      bool intact = false;
      if (verify) {
        const std::uint64_t ahead_to = may_read_on() ? std::min(to, next + kStreamBytes) : next;
        intact = part_is_intact(*header, request.verify_slot,
                                window.get(offset, next - offset, ahead_to));
      }
      reply.counts.sent_bytes += header->shape().header_bytes();
      reply.parts.push_back({std::move(*header), intact});
    }
    if (!verify) {
      ahead_bytes = next - offset > ShardWindow::kSmallPartBytes
                        ? 0
                        : std::min(kStreamBytes, ahead_bytes + (next - offset));
    }
    offset = next;
  }
  reply.next = offset >= to || window.ended(offset) ? std::max(offset, request.to) : offset;
  return reply;
}

}  // namespace regenfs::member
