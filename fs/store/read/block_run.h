// Reading and checking consecutive blocks of one part.
#pragma once

#include <memory>
#include <vector>

#include "fs/member/port.h"
#include "fs/store/format/frame.h"
#include "fs/store/shards/fault_log.h"
#include "fs/util/buffer.h"

namespace regenfs::store {

// Fills `out` from a shard, or says why it could not. Throws only fatal errors.
Fault read_all(member::Member& member, Position at, ByteSpan out,
               member::IoCounts* counts = nullptr);

// Fills `out` with checked bytes of a part's body, if that needs no waiting and all is well.
bool read_checked_now(const MemberHandle& handle, const Frame& frame, int slot, std::size_t from,
                      ByteSpan out);

struct BlockRun {
  // The blocks that hold bytes [from, to) of a slot's body.
  BlockRun(FrameRef its_frame, int its_slot, const MemberHandle& holder, std::size_t from_byte,
           std::size_t to_byte);

  FrameRef frame;
  int slot;
  member::ShardId shard;
  std::size_t from;
  std::size_t to;

  std::shared_ptr<Buffer> buffer;
  Fault fault = Fault::kNone;
  std::vector<bool> good;  // Whether each block is intact. Filled only if there is a fault.
  member::IoCounts counts;

  ByteSpan bytes() const { return buffer->span(0, to - from); }
  // How many bytes read() got without any trouble.
  std::size_t sound_bytes() const { return fault == Fault::kNone ? to - from : 0; }
  // Fills the buffer. After a read error, `thorough` tries each block on its own, and it recovers a
  // damaged table of checksums. Throws only the errors after which the member cannot be used at
  // all.
  void read(member::Member& member, bool thorough);
  // Points to these bytes of the body, which must lie within the run. Null if any is in a bad
  // block.
  const std::uint8_t* find(std::size_t start, std::size_t length) const;
};

}  // namespace regenfs::store
