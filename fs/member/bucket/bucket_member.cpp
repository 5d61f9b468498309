#include "fs/member/bucket/bucket_member.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "fs/member/bucket/bucket_contents.h"
#include "fs/member/bucket/part_heads.h"
#include "fs/member/bucket/ranged_work.h"
#include "fs/member/bucket/uploader.h"
#include "fs/util/io_counters.h"

namespace regenfs::member::bucket {
namespace {

constexpr int kBucketStreamDepth = 8;

// All that exists only while the member is locked.
struct LockedBucket {
  LockedBucket(S3Client& client, std::unique_ptr<BucketLease> taken, BucketContents contents,
               std::shared_ptr<UploadRoom> room, BucketTidier::Tell tell)
      : lease(std::move(taken)),
        shards(client, *lease, std::move(contents.index), contents.last_found),
        heads(client, shards),
        tidier(client, *lease, shards, std::move(contents.leftovers), std::move(tell)),
        uploader(client, *lease, shards, tidier, std::move(room), std::move(contents.label_keys)) {}

  const std::unique_ptr<BucketLease> lease;
  ShardObjects shards;
  PartHeads heads;
  BucketTidier tidier;
  BucketUploader uploader;
};

class BucketMember final : public Member {
 public:
  BucketMember(config::BucketLocation location, std::chrono::duration<double> timeout,
               std::shared_ptr<UploadRoom> room)
      : location_(std::move(location)), room_(std::move(room)), client_(location_, timeout) {}

  ~BucketMember() override { BucketMember::unlock(); }

  Traits traits() const override {
    return {.remote = true,
            .keeps_deadline = true,
            .stream_depth = kBucketStreamDepth,
            .distant = true};
  }

  Probe probe() override {
    const std::shared_ptr<LockedBucket> held = locked_if_any();
    Probe probe = probe_bucket(client_, held ? std::optional(held->lease->record()) : std::nullopt);
    probe.identity = identity();
    probe.capacity = capacity();
    return probe;
  }

  void create() override {
    if (location_.conditional_writes) ConditionalWriter(client_, true).examine_server();
    BucketLease(client_, location_).create();
  }

  bool try_lock(bool exclusive) override {
    unlock();
    const std::lock_guard locking(locking_);
    if (!wanted_) wanted_ = std::make_unique<BucketLease>(client_, location_);
    const auto require_member = [this] {
      if (probe().contents != Probe::Contents::kMember)
        throw MemberError(MemberError::Kind::kGone, "its objects were deleted");
    };
    if (!wanted_->take(exclusive, require_member)) {
      const std::lock_guard lock(mutex_);
      holder_ = wanted_->holder();
      return false;
    }
    std::unique_ptr<BucketLease> lease = std::move(wanted_);
    BucketContents contents = BucketContents::list(client_, lease->record());
    lease->begin_term(contents.last_found);
    auto held =
        std::make_shared<LockedBucket>(client_, std::move(lease), std::move(contents), room_,
                                       [this](const std::string& news) { tell(news); });
    const std::lock_guard lock(mutex_);
    locked_ = std::move(held);
    return true;
  }

  LockHolder holder() const override {
    const std::lock_guard lock(mutex_);
    return holder_;
  }

  void unlock() override {
    const std::lock_guard locking(locking_);
    std::shared_ptr<LockedBucket> held;
    {
      const std::lock_guard lock(mutex_);
      held.swap(locked_);
    }
    if (!held) return;
    try {
      if (client_.transport().silent()) return client_.transport().cancel();
      held->uploader.flush();
      held->tidier.finish();
      held->lease->release();
    } catch (const std::exception&) {
      // The lease stays unreleased, so the next holder fences off what is still under way.
      client_.transport().cancel();
    }
  }

  void check() override { locked()->lease->verify(); }

  Capacity capacity() override {
    const std::shared_ptr<LockedBucket> held = locked_if_any();
    const std::uint64_t stored_bytes =
        held ? held->shards.with_state([](const auto& state) { return state.index.stored_bytes(); })
             : 0;
    return {.total_bytes = location_.size_bytes,
            .free_bytes = location_.size_bytes - std::min(location_.size_bytes, stored_bytes),
            .filesystem = identity()};
  }

  void write_label(int copy, ByteView bytes) override {
    IoTimer timer(io_counters(), IoKind::kWrite);
    locked()->uploader.write_label(copy, bytes);
    timer.add_bytes(bytes.size());
  }

  std::vector<ShardSize> list_shards(bool /*sizes*/) override { return locked()->shards.list(); }

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    IoCounts unused;
    return read_counted(shard, offset, out, unused);
  }

  std::size_t read_counted(ShardId shard, std::uint64_t offset, ByteSpan out,
                           IoCounts& counts) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    return timer.add_bytes(locked()->heads.read(shard, offset, out, counts));
  }

  void flush_shard(ShardId shard) override {
    const std::shared_ptr<LockedBucket> held = locked();
    const bool unsynced = held->shards.with_state([&](const ShardObjects::State& state) {
      const IndexedShard* const found = state.index.find(shard);
      if (found == nullptr) throw no_such_shard(shard);
      return std::ranges::any_of(found->extents, [&](const ObjectExtent& extent) {
        return extent.object.stamp > state.durable;
      });
    });
    held->heads.forget();
    if (unsynced) held->uploader.flush();
    held->shards.with_state([&](ShardObjects::State& state) { state.forget_bytes_of(shard); });
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    IoTimer timer(io_counters(), IoKind::kWrite);
    locked()->uploader.write(shard, offset, pieces);
    for (const ByteView piece : pieces) timer.add_bytes(piece.size());
  }
  void resize(ShardId shard, std::uint64_t bytes) override {
    locked()->uploader.resize(shard, bytes);
  }
  void remove(ShardId shard) override { locked()->uploader.remove(shard); }
  void rename(ShardId from, ShardId to) override { locked()->uploader.rename(from, to); }
  void sync() override {
    const IoTimer timer(io_counters(), IoKind::kSync);
    locked()->uploader.sync();
  }

  ScanReply scan(const ScanRequest& request) override {
    try {
      if (request.verify_slot >= 0) flush_shard(request.shard);
    } catch (const MemberError& error) {
      if (error.fatal()) throw;
    }
    IoTimer timer(io_counters(), IoKind::kRead);
    ScanReply reply = scan_by_ranges(locked()->shards, request);
    timer.add_bytes(reply.counts.disk_read_bytes);
    return reply;
  }

  HelpReply help(const HelpRequest& request, ByteSpan out) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    HelpReply reply = help_by_ranges(locked()->shards, request, out);
    timer.add_bytes(reply.counts.disk_read_bytes);
    return reply;
  }

  void interrupt() override { client_.transport().interrupt(); }

  bool link_ended() const override {
    const std::shared_ptr<LockedBucket> held = locked_if_any();
    return held && held->lease->in_trouble();
  }

  void allow_reconnection(const Reconnection& reconnection) override {
    const std::lock_guard lock(mutex_);
    tell_ = reconnection.tell;
  }

 private:
  std::string identity() const {
    const std::string server = location_.endpoint
                                   ? location_.endpoint->authority() + location_.endpoint->path
                                   : location_.profile;
    return "s3:" + server + "/" + location_.name + "/" + location_.prefix;
  }

  std::shared_ptr<LockedBucket> locked_if_any() const {
    const std::lock_guard lock(mutex_);
    return locked_;
  }

  std::shared_ptr<LockedBucket> locked() const {
    std::shared_ptr<LockedBucket> held = locked_if_any();
    if (!held) throw MemberError(MemberError::Kind::kGone, "it is not locked");
    return held;
  }

  void tell(const std::string& news) const {
    std::unique_lock lock(mutex_);
    const BucketTidier::Tell listener = tell_;
    lock.unlock();
    if (listener) listener(news);
  }

  const config::BucketLocation location_;
  const std::shared_ptr<UploadRoom> room_;
  S3Client client_;

  std::mutex locking_;                   // Is taken first.
  std::unique_ptr<BucketLease> wanted_;  // While another holds the lease.

  mutable std::mutex mutex_;
  LockHolder holder_;
  BucketTidier::Tell tell_;
  std::shared_ptr<LockedBucket> locked_;
};

}  // namespace

BucketFactory bucket_factory(std::chrono::duration<double> timeout) {
  return [timeout, room = std::make_shared<UploadRoom>()](const config::BucketLocation& location) {
    return std::make_shared<BucketMember>(location, timeout, room);
  };
}

}  // namespace regenfs::member::bucket
