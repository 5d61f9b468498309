// How large the writer makes frames and segments. A reader needs none of these sizes, so they may
// differ from one mount to the next.
#pragma once

#include <regenfs/codec.h>

#include <cstdint>

#include "fs/store/interface/options.h"

namespace regenfs::store {

struct Sizing {
  std::uint32_t symbol_bytes = 0;  // In a full frame.
  std::size_t frame_bytes = 0;     // How much can be appended to a full frame.
  std::uint64_t shard_bytes = 0;   // A segment ends once its shards are this long.
  double data_per_shard_byte = 0;  // Bytes of data for each byte on one member, in full frames.

  // `member_bytes` is how much the smallest member can hold.
  static Sizing choose(const codec::Code& code, std::uint64_t member_bytes, bool encrypted,
                       const StoreOptions& options);

  // How much data fits in this many bytes of each member.
  std::uint64_t data_bytes(std::uint64_t in_shard_bytes) const {
    return static_cast<std::uint64_t>(static_cast<double>(in_shard_bytes) * data_per_shard_byte);
  }
};

// The symbol size of a frame that holds `bytes`.
std::uint32_t symbol_bytes_for(const codec::Code& code, std::size_t bytes,
                               std::uint32_t full_symbol_bytes);

}  // namespace regenfs::store
