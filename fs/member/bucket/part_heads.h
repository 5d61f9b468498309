// Reads a shard, and fetches the heads of the next parts early for a reader that takes whole
// symbols. Safe to share between threads.
//
// A part's head is its header and its checksums. Without this, each frame would cost three round
// trips in a row: for the header, for the checksums, and for the data.
#pragma once

#include <cstdint>
#include <deque>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "fs/member/bucket/shard_objects.h"

namespace regenfs::member::bucket {

class PartHeads {
 public:
  PartHeads(S3Client& client, ShardObjects& shards) : client_(client), shards_(shards) {}

  // As Member::read_counted. A head that was fetched early is counted when it is first used.
  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out, IoCounts& counts);
  // Has the next reads go to the server.
  void forget();

 private:
  // An object never changes, so this holds for as long as the shard shows that object there.
  struct EarlyHead {
    ObjectExtent extent;
    std::shared_ptr<const Buffer> bytes;
    PendingReply reply;
    bool counted = false;
  };

  // Empty unless one object, which the server has confirmed, holds the whole range.
  std::optional<ObjectExtent> stored_extent(ShardId shard, std::uint64_t from, std::size_t bytes);
  // Needs the lock. Null if no early head covers it.
  EarlyHead* covering(const ObjectExtent& extent);
  void fetch_heads_after(ShardId shard, std::uint64_t offset);
  bool copy_early(ShardId shard, std::uint64_t offset, ByteSpan out, IoCounts& counts);

  S3Client& client_;
  ShardObjects& shards_;
  std::mutex mutex_;
  std::map<ShardId, PartShape> shapes_;  // Of the part whose header was read last.
  std::deque<EarlyHead> heads_;          // Oldest first.
};

}  // namespace regenfs::member::bucket
