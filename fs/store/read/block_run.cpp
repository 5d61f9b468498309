#include "fs/store/read/block_run.h"

#include "fs/store/read/table_recovery.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;
using member::kChecksumBytes;

std::size_t block_start(std::size_t byte) { return byte / kBlockBytes * kBlockBytes; }

std::size_t block_end(const Frame& frame, std::size_t byte) {
  return std::min(frame.shape.body_bytes(), round_up(byte, kBlockBytes));
}

bool check(const Frame& frame, int slot, const Bytes& table, std::size_t from, ByteView blocks) {
  const std::size_t first = from / kBlockBytes;
  return frame.shape.check_blocks(slot, first, blocks, &table[first * kChecksumBytes]);
}

bool is_genuine(const Frame& frame, int slot, const Bytes& table) {
  return member::table_digest(table) == frame.header.digests[slot];
}

// Reads a whole part to recover its table. Null if that fails.
std::shared_ptr<const Bytes> read_and_recover_table(member::Member& member, const Frame& frame,
                                                    int slot, member::ShardId shard,
                                                    member::IoCounts& counts) {
  const member::PartShape& shape = frame.shape;
  Bytes part(shape.part_bytes());
  const auto read = [&](std::size_t from, std::size_t bytes) {
    return read_all(member, {shard, shape.offset + from}, std::span(part).subspan(from, bytes),
                    &counts);
  };
  if (read(0, part.size()) == Fault::kUnreadable) {
    for (std::size_t at = 0; at < part.size(); at += member::kPageBytes)
      read(at, member::kPageBytes);
  }
  std::optional<Bytes> table = recover_table(
      frame.header, slot, std::span(part).subspan(shape.header_bytes(), shape.table_bytes()),
      std::span(part).subspan(shape.body_offset() - shape.offset, shape.body_bytes()));
  return table ? std::make_shared<Bytes>(std::move(*table)) : nullptr;
}

}  // namespace

Fault read_all(member::Member& member, Position at, ByteSpan out, member::IoCounts* counts) {
  try {
    const std::size_t got = counts != nullptr
                                ? member.read_counted(at.segment, at.offset, out, *counts)
                                : member.read(at.segment, at.offset, out);
    return got == out.size() ? Fault::kNone : Fault::kAbsent;
  } catch (const member::MemberError& error) {
    if (error.fatal()) throw;
    return error.kind() == member::MemberError::Kind::kNoShard ? Fault::kAbsent
                                                               : Fault::kUnreadable;
  }
}

bool read_checked_now(const MemberHandle& handle, const Frame& frame, int slot, std::size_t from,
                      ByteSpan out) {
  member::Port& port = *handle.port;
  const member::ShardId shard = handle.shard(frame.segment());
  std::shared_ptr<const Bytes> table = frame.table(slot);
  if (!table) {
    auto fresh = std::make_shared<Bytes>(frame.shape.table_bytes());
    if (!port.read_now(shard, frame.shape.table_offset(), *fresh)) return false;
    frame.keep_table(slot, table = std::move(fresh));
  }
  const auto read_blocks = [&](std::size_t start, ByteSpan blocks) {
    return port.read_now(shard, frame.shape.body_offset() + start, blocks) &&
           check(frame, slot, *table, start, blocks);
  };
  // Whole blocks go straight to `out`. Short reads and ragged ends go by way of this.
  std::array<std::uint8_t, 5 * kBlockBytes> scratch;
  while (!out.empty()) {
    const std::size_t start = block_start(from);
    const std::size_t end = block_end(frame, from + out.size());
    std::size_t taken = out.size();
    if (from == start && (end == from + taken || end - start > scratch.size())) {
      if (end != from + taken) taken = block_start(taken);
      if (!read_blocks(start, out.first(taken))) return false;
    } else {
      const std::size_t length = end - start <= scratch.size() ? end - start : kBlockBytes;
      if (!read_blocks(start, std::span(scratch).first(length))) return false;
      taken = std::min(taken, start + length - from);
      std::copy_n(&scratch[from - start], taken, out.data());
    }
    from += taken;
    out = out.subspan(taken);
  }
  return true;
}

BlockRun::BlockRun(FrameRef its_frame, int its_slot, const MemberHandle& holder,
                   std::size_t from_byte, std::size_t to_byte)
    : frame(std::move(its_frame)),
      slot(its_slot),
      shard(holder.shard(frame->segment())),
      from(block_start(from_byte)),
      to(block_end(*frame, to_byte)) {}

void BlockRun::read(member::Member& member, bool thorough) {
  const member::PartShape& shape = frame->shape;
  const auto read_at = [&](std::uint64_t offset, ByteSpan out) {
    return read_all(member, {shard, offset}, out, &counts);
  };
  std::shared_ptr<const Bytes> table = frame->table(slot);
  if (!table) {
    // Reading the header and the padding too lets the disk go from the last part to this body
    // without skipping anything.
    Bytes head(shape.body_offset() - shape.offset);
    fault = read_at(shape.offset, head);
    if (fault == Fault::kNone) {
      const std::uint8_t* start = &head[shape.header_bytes()];
      frame->keep_table(slot, table = std::make_shared<Bytes>(start, start + shape.table_bytes()));
    }
  }
  if (table) {
    fault = read_at(shape.body_offset() + from, bytes());
    if (fault == Fault::kNone && check(*frame, slot, *table, from, bytes())) return;
  }
  const bool filled = table && fault == Fault::kNone;
  if (filled) fault = Fault::kChecksum;
  if (!table || !is_genuine(*frame, slot, *table)) {
    std::shared_ptr<const Bytes> recovered;
    if (thorough && (table || fault != Fault::kAbsent)) {
      recovered = read_and_recover_table(member, *frame, slot, shard, counts);
    }
    // A damaged table is not kept, so that it is read anew once it has been mended.
    frame->keep_table(slot, recovered);
    if (recovered) table = std::move(recovered);
  }
  for (std::size_t at = from; at < to; at += kBlockBytes) {
    const ByteSpan block = buffer->span(at - from, std::min(kBlockBytes, to - at));
    good.push_back(
        table &&
        (filled || (thorough && read_at(shape.body_offset() + at, block) == Fault::kNone)) &&
        check(*frame, slot, *table, at, block));
  }
}

const std::uint8_t* BlockRun::find(std::size_t start, std::size_t length) const {
  if (fault != Fault::kNone) {
    for (std::size_t at = block_start(start); at < start + length; at += kBlockBytes) {
      if (!good[(at - from) / kBlockBytes]) return nullptr;
    }
  }
  return buffer->data() + (start - from);
}

}  // namespace regenfs::store
