// All I/O to one member: two copies of a label, a lock, and shards that are read and written by
// range. Every method is safe to call from several threads, may block, and throws MemberError.
//
// The order of use is probe(), then create() if need be, then try_lock(), then the rest. The lock
// is held until unlock() or the object's end. Only create() writes to a directory without a label.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "fs/member/member_error.h"
#include "fs/member/part.h"
#include "fs/util/bytes.h"

namespace regenfs {
class IoCounters;
}

namespace regenfs::member {

inline constexpr int kLabelCopies = 2;
inline constexpr std::size_t kMaxLabelBytes = std::size_t{8} << 20;

struct Traits {
  bool instant = false;         // In memory, so small calls need no thread and no deadline.
  bool remote = false;          // May come back by itself after it was unreachable.
  bool keeps_deadline = false;  // Fails its own calls when the other side falls silent.
  int stream_depth = 1;         // How many bulk reads are worth having in flight.
  // A bucket: each read is a slow request that may be billed, and it cannot compute.
  bool distant = false;
};

struct Capacity {
  std::uint64_t total_bytes = 0;
  std::uint64_t free_bytes = 0;
  std::string filesystem;  // Equal for members that draw on the same space.
  bool root_filesystem = false;
};

struct Probe {
  enum class Contents {
    kAbsent,  // There is no such directory.
    kEmpty,   // It holds nothing, or only what systems leave on any disk.
    kMember,  // It holds a label, a lock or shards, intact or not.
    kOther,
  };

  Contents contents = Contents::kAbsent;
  std::array<Bytes, kLabelCopies> labels;  // Empty where one is missing or cannot be read.
  std::string identity;     // Equal for two names of one directory, even of an absent one.
  Capacity capacity;        // For an absent directory, that of the place where it would be made.
  bool knows_pools = true;  // False behind a `regenfs serve` that cannot name shards by slot.
};

struct ShardSize {
  ShardId shard = 0;
  std::uint64_t bytes = 0;
};

// Counted where the I/O happens.
struct IoCounts {
  std::uint64_t disk_read_bytes = 0;
  std::uint64_t sent_bytes = 0;
  std::uint64_t requests = 0;  // To a bucket, with those that were repeated.

  IoCounts& operator+=(const IoCounts& other) {
    disk_read_bytes += other.disk_read_bytes;
    sent_bytes += other.sent_bytes;
    requests += other.requests;
    return *this;
  }
};

// Asks for the frames that start in [from, to). `from` is a multiple of kPageBytes.
struct ScanRequest {
  ShardId shard = 0;
  std::uint64_t token = 0;
  std::uint64_t from = 0;
  std::uint64_t to = 0;
  int verify_slot = -1;  // Unless -1, every byte is read from the disk and checked as this slot's.
};

struct ScanReply {
  struct Part {
    PartHeader header;
    bool intact = false;  // Only verifying sets it.
  };

  std::vector<Part> parts;  // Ascending. A part whose header is damaged is left out.
  std::uint64_t next = 0;   // A scan does bounded work: while this is below `to`, go on from it.
  IoCounts counts;
};

// A helper's step in a repair, for several frames of one shard.
struct HelpRequest {
  ShardId shard = 0;
  int slot = 0;
  std::vector<PartShape> frames;  // Ascending.
  std::vector<int> reads;         // As in codec::HelperStep.
  int sends = 0;
  Bytes coefficients;
  // Skips the checksums, which saves a seek for each frame. The caller must check the result. Only
  // the pages that hold the symbols are then read.
  bool unchecked = false;

  // Whether it is consistent and within the format's limits.
  bool valid() const;
  std::size_t reply_bytes() const;
};

struct HelpReply {
  std::vector<bool> intact;  // For each frame, whether all that was read passed its checksums.
  IoCounts counts;
};

// What a member asks of its user when its link has ended. Both are called from any thread.
struct Reconnection {
  std::function<bool()> needed;                  // Whether the member is worth waiting for.
  std::function<void(const std::string&)> tell;  // News, as the rest of "the member ...".
};

// Who keeps a member locked, where the member can tell.
struct LockHolder {
  std::string name;    // As the rest of "it is in use by ...". Empty if that is not known.
  bool stays = false;  // It was seen to be alive, so waiting is of no use.
};

class Member {
 public:
  virtual ~Member() = default;

  // Does no I/O.
  virtual Traits traits() const = 0;

  // Looks at the directory, changing nothing.
  virtual Probe probe() = 0;
  // Durably makes the directory and its parents, and what a member holds besides labels.
  virtual void create() = 0;
  // False if another holder is in the way. Does not wait.
  virtual bool try_lock(bool exclusive) = 0;
  // Who was in the way of the last try_lock(). Does no I/O.
  virtual LockHolder holder() const { return {}; }
  virtual void unlock() = 0;
  // Throws kGone unless the location still leads to the directory that was locked, still whole.
  virtual void check() = 0;
  virtual Capacity capacity() = 0;

  // Durable on return. A crash may ruin this copy, but not the other.
  virtual void write_label(int copy, ByteView bytes) = 0;

  // In any order. Without `sizes`, which are slow to get from a cold disk, they may be left 0.
  virtual std::vector<ShardSize> list_shards(bool sizes) = 0;
  // Returns how many bytes there were: fewer than asked only at the shard's end.
  virtual std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) = 0;
  // The same, and adds what it took to `counts`.
  virtual std::size_t read_counted(ShardId shard, std::uint64_t offset, ByteSpan out,
                                   IoCounts& counts) {
    const std::size_t got = read(shard, offset, out);
    counts += {got, got};
    return got;
  }
  // Fills `out` if that needs no wait for a disk or a link. Never throws.
  virtual bool read_now(ShardId /*shard*/, std::uint64_t /*offset*/, ByteSpan /*out*/) {
    return false;
  }
  // Makes a shard durable, whoever wrote it. Even if that fails, the next reads come from the disk.
  virtual void flush_shard(ShardId shard) = 0;

  // Later calls see these three at once, but they are durable only after sync(). They may leave
  // their failure for sync() to report, as kIo. The first two make the shard if need be.
  virtual void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) = 0;
  virtual void resize(ShardId shard, std::uint64_t bytes) = 0;
  virtual void remove(ShardId shard) = 0;  // Succeeds if it is not there.
  // Gives a shard another name, in place of any shard of that name. Like the three above, it is
  // durable only after sync(), and a crash may leave either name or both. Throws kNoShard if there
  // is no `from`.
  virtual void rename(ShardId from, ShardId to) = 0;
  // Makes all changes so far durable, names too, and then does check(). The first call also covers
  // the names that an earlier process changed. Never throws kNoSpace.
  virtual void sync() = 0;

  // The work done beside the disk. Both are built on read(), and treat what cannot be read as
  // damage: they throw only fatal errors. A remote member has the far side do them.
  virtual ScanReply scan(const ScanRequest& request);
  // `out` takes each frame's `sends` symbols in turn, reply_bytes() in all.
  virtual HelpReply help(const HelpRequest& request, ByteSpan out);

  // Makes calls that are blocked fail soon, if it can. Never throws or waits.
  virtual void interrupt() {}

  // Whether its link was closed by the other end, and has not been made anew. Does no I/O.
  virtual bool link_ended() const { return false; }
  // Lets calls wait for a new link, if it has links. See remote/reconnecting_member.h.
  virtual void allow_reconnection(const Reconnection& /*reconnection*/) {}

  // Has the member count its I/O there. Comes before any other call. A member that wraps another
  // passes this on.
  virtual void count_into(const std::shared_ptr<IoCounters>& counters) { io_counters_ = counters; }

  // A call that takes a step for each shard may be long on a healthy disk. Its deadline therefore
  // counts from its last step, which this gives.
  std::chrono::steady_clock::time_point last_progress() const { return last_progress_; }

 protected:
  void note_progress() { last_progress_ = std::chrono::steady_clock::now(); }
  IoCounters* io_counters() const { return io_counters_.get(); }  // Null if nobody counts.

 private:
  std::shared_ptr<IoCounters> io_counters_;
  std::atomic<std::chrono::steady_clock::time_point> last_progress_{};
};

// Makes the member at a location, without any I/O.
using MemberFactory = std::function<std::shared_ptr<Member>(const std::string& location)>;

}  // namespace regenfs::member
