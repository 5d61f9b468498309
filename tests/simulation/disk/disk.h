// The controls of one simulated disk, which holds one member's directory. A Disk is a handle:
// copies lead to the same disk. Every method is safe to call from any thread.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "fs/member/member.h"

namespace regenfs::member::simulated {

class Directory;
struct DiskState;
struct Machine;

enum class DiskCall { kRead, kList, kWrite, kRemove, kSync, kWriteLabel, kRename };

struct DiskFault {
  static constexpr std::uint64_t kForever = UINT64_MAX;

  DiskCall operation = DiskCall::kRead;  // kWrite covers resize(), and kSync flush_shard().
  std::uint64_t after = 0;               // How many such calls succeed first.
  std::uint64_t times = 1;
  MemberError::Kind kind = MemberError::Kind::kIo;
};

struct Read {
  ShardId shard = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;
};

struct Activity {
  std::uint64_t reads = 0;
  std::uint64_t read_bytes = 0;
  std::uint64_t written_bytes = 0;  // To shards.
  std::uint64_t removals = 0;
  std::uint64_t renames = 0;
  std::uint64_t changes = 0;  // Calls that change the disk or make it durable.
  std::uint64_t faults = 0;   // Calls that an injected fault made fail.
};

class Disk {
 public:
  using Image = std::shared_ptr<const Directory>;

  Disk(std::shared_ptr<Machine> machine, DiskState& state);

  // Moves the directory away, leaving nothing or an empty one. Members that are open on it fail
  // with kGone until bring_back().
  void hide(Probe::Contents left = Probe::Contents::kAbsent);
  // Like hide(), but this disk loses power too, and its open members never work again.
  void unplug();
  // Covers whatever is at the location with the hidden directory, if there is one.
  void bring_back();
  // Deletes it all. Writes of open members succeed into nothing; their other calls give kGone.
  void wipe(Probe::Contents left = Probe::Contents::kEmpty);
  Image copy() const;
  // Like wipe(), but leaves a copy that was made of any disk.
  void restore(const Image& image);

  // A failed write or label write is partly done. After a failed sync the cache looks fine, but
  // some of it never reaches the disk.
  void inject(const DiskFault& fault);
  // Reads of the page around this byte fail until it is written again.
  void make_unreadable(ShardId shard, std::uint64_t offset);
  // Ends both of the above.
  void clear_faults();

  // These change what is stored. The place must exist. Without `in_cache_too` the damage shows only
  // after flush_shard() or a power cut.
  void flip_bit(ShardId shard, std::uint64_t offset, bool in_cache_too = true);
  void overwrite(ShardId shard, std::uint64_t offset, ByteView bytes);
  void misplace_page(ShardId from_shard, std::uint64_t from_offset, ShardId shard,
                     std::uint64_t offset);
  void truncate_shard(ShardId shard, std::uint64_t bytes);
  void delete_shard(ShardId shard);
  void replace_label(int copy, ByteView bytes);

  // Of the disk's filesystem: 1 GiB at first. It may be set below what is in use.
  void set_capacity(std::uint64_t total_bytes);
  void share_filesystem_with(const Disk& other);
  // Every call takes this long.
  void set_delay(std::chrono::microseconds delay);
  // Calls block until release(). As with a real disk, interrupt() does not end them.
  void hang();
  void release();
  int hung_calls() const;

  // These look without counting as I/O.
  Probe::Contents contents() const;
  std::vector<ShardSize> shards() const;
  Bytes shard(ShardId shard) const;
  Bytes label(int copy) const;
  std::uint64_t used_bytes() const;
  Activity activity() const;
  // Starts a new list of reads.
  void record_reads();
  std::vector<Read> recorded_reads() const;

 private:
  std::shared_ptr<Machine> machine_;
  DiskState* state_;
};

}  // namespace regenfs::member::simulated
