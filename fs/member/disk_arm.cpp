#include "fs/member/disk_arm.h"

#include <algorithm>
#include <chrono>
#include <utility>
#include <vector>

namespace regenfs::member {
namespace {

// About 10 ms of a hard disk's time.
constexpr std::size_t kPieceBytes = std::size_t{1} << 20;
constexpr std::chrono::milliseconds kLongestGivingWay{50};

// The disk as a background call sees it. Its scan() and help() go through read().
class YieldingMember final : public Member {
 public:
  YieldingMember(Member& disk, DiskArm& arm) : disk_(disk), arm_(arm) {}

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    std::size_t got = 0;
    for (bool more = true; more;) {
      const ByteSpan piece = out.subspan(got, std::min(kPieceBytes, out.size() - got));
      arm_.give_way();
      const std::size_t bytes = disk_.read(shard, offset + got, piece);
      got += bytes;
      more = bytes == piece.size() && got < out.size();
    }
    return got;
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    std::vector<ByteView> group;
    std::size_t group_bytes = 0;
    const auto write_group = [&] {
      arm_.give_way();
      disk_.write(shard, offset, group);
      offset += std::exchange(group_bytes, 0);
      group.clear();
    };
    for (ByteView rest : pieces) {
      while (!rest.empty()) {
        if (group_bytes >= kPieceBytes) write_group();
        group.push_back(rest.first(std::min(kPieceBytes, rest.size())));
        group_bytes += group.back().size();
        rest = rest.subspan(group.back().size());
      }
    }
    write_group();
  }

  Traits traits() const override { return disk_.traits(); }
  Probe probe() override { return disk_.probe(); }
  void create() override { disk_.create(); }
  bool try_lock(bool exclusive) override { return disk_.try_lock(exclusive); }
  void unlock() override { disk_.unlock(); }
  void check() override { disk_.check(); }
  Capacity capacity() override { return disk_.capacity(); }
  void write_label(int copy, ByteView bytes) override { disk_.write_label(copy, bytes); }
  std::vector<ShardSize> list_shards(bool sizes) override { return disk_.list_shards(sizes); }
  void flush_shard(ShardId shard) override { disk_.flush_shard(shard); }
  void resize(ShardId shard, std::uint64_t bytes) override { disk_.resize(shard, bytes); }
  void remove(ShardId shard) override { disk_.remove(shard); }
  void rename(ShardId from, ShardId to) override { disk_.rename(from, to); }
  void sync() override { disk_.sync(); }

 private:
  Member& disk_;
  DiskArm& arm_;
};

template <typename Finish>
void call_and_finish(const DiskArm::Call& call, Member& disk, const Finish& finish) {
  try {
    call(disk);
  } catch (...) {
    finish();
    throw;
  }
  finish();
}

}  // namespace

void DiskArm::run_urgent(const Call& call, Member& disk) {
  {
    const std::lock_guard lock(mutex_);
    ++urgent_calls_;
  }
  call_and_finish(call, disk, [this] {
    const std::lock_guard lock(mutex_);
    if (--urgent_calls_ == 0) changed_.notify_all();
  });
}

void DiskArm::run_in_background(const Call& call, Member& disk, bool writes) {
  {
    std::unique_lock lock(mutex_);
    waiting_writes_ += writes ? 1 : 0;
    changed_.wait(lock, [&] { return !taken_ && (writes || waiting_writes_ == 0); });
    waiting_writes_ -= writes ? 1 : 0;
    taken_ = true;
  }
  YieldingMember yielding(disk, *this);
  call_and_finish(call, yielding, [this] {
    const std::lock_guard lock(mutex_);
    taken_ = false;
    changed_.notify_all();
  });
}

void DiskArm::give_way() {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, kLongestGivingWay, [this] { return urgent_calls_ == 0; });
}

}  // namespace regenfs::member
