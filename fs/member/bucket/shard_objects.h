// A locked member's shards: the index of their objects, and reading them. The uploader and the
// tidier change the index. Safe to share between threads.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "fs/member/bucket/lease.h"
#include "fs/member/bucket/shard_index.h"
#include "fs/util/buffer.h"

namespace regenfs::member::bucket {

// Objects under this size are worth merging.
inline constexpr std::size_t kSmallObjectBytes = std::size_t{1} << 20;

struct ShardRange {
  std::uint64_t offset = 0;
  ByteSpan out;
  std::size_t got = 0;  // Less than asked only at the shard's end.
};

// The contents of objects that are not uploaded yet, and of the latest small ones, which can then
// be merged without a download.
class ObjectsAtHand {
 public:
  // Unless it is to `keep` the bytes, they are at hand only while another owner has them.
  void add(const ShardObject& object, const std::shared_ptr<const Buffer>& bytes, bool keep);
  // The extent's first byte, or null.
  std::shared_ptr<const std::uint8_t> find(const ObjectExtent& extent) const;
  void forget(const ShardObject& object);

 private:
  struct Entry {
    ShardObject object;
    std::weak_ptr<const Buffer> bytes;
    std::shared_ptr<const Buffer> kept;
  };

  std::map<ChangeStamp, Entry> entries_;
  std::size_t kept_bytes_ = 0;
};

class ShardObjects {
 public:
  struct State {
    ShardIndex index;
    ObjectsAtHand at_hand;
    ChangeStamp durable;    // All changes up to this one are.
    bool unsynced = false;  // There are later ones, so the index's garbage may still be needed.
    ObjectGarbage garbage;  // What has taken its place is durable.

    void collect_garbage() {
      if (!unsynced) garbage.add(index.take_garbage());
    }
    // Has the next reads of the shard go to the server.
    void forget_bytes_of(ShardId shard);
    bool shows(ShardId shard, const ObjectExtent& extent) const;
  };

  ShardObjects(S3Client& client, BucketLease& lease, ShardIndex index, ChangeStamp last_found)
      : client_(client), lease_(lease), state_{.index = std::move(index), .durable = last_found} {
    state_.collect_garbage();
  }

  // `action` must do no I/O.
  template <typename Action>
  auto with_state(const Action& action) {
    const std::lock_guard lock(mutex_);
    return action(state_);
  }

  // Reads all the ranges at once. Throws as Member::read does.
  void read(ShardId shard, std::span<ShardRange> ranges, IoCounts& counts);
  // A shard that has lost an object is given as ending there, so that the loss shows.
  std::vector<ShardSize> list();

 private:
  struct Download;

  // Fills what needs no request, and returns the rest.
  std::vector<Download> plan(ShardId shard, std::span<ShardRange> ranges);
  // Waits for all of them even if one fails, since they write to the caller's memory.
  void download(std::vector<Download>& downloads, IoCounts& counts);
  void notice_deletions();

  S3Client& client_;
  BucketLease& lease_;
  std::mutex mutex_;
  State state_;
  bool just_listed_ = true;
  std::chrono::steady_clock::time_point next_listing_;
};

MemberError no_such_shard(ShardId shard);

}  // namespace regenfs::member::bucket
