#include "tests/workloads/timed_disk.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "fs/member/local_member.h"

namespace regenfs::test {
namespace {

using member::ShardId;
using Clock = std::chrono::steady_clock;

bool is_long_run_of_zeros(ByteView bytes) {
  return bytes.size() >= (std::size_t{64} << 10) && bytes[0] == 0 &&
         std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0;
}

class TimedDirectory final : public TimedDisk {
 public:
  TimedDirectory(const std::string& path, DiskModel model)
      : files_(member::make_local_member(path)), model_(model) {}

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    const Clock::time_point end = book({{shard, offset}}, out.size(), 0);
    const std::size_t bytes = files_->read(shard, offset, out);
    std::this_thread::sleep_until(end);
    return bytes;
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    std::size_t bytes = 0;
    for (const ByteView piece : pieces) bytes += piece.size();
    const Clock::time_point end = book({{shard, offset}}, 0, bytes);
    const std::uint64_t end_offset = offset + bytes;
    for (const ByteView piece : pieces) {
      offset += piece.size();
      // The last byte gives the file its length.
      const ByteView kept =
          is_long_run_of_zeros(piece) ? piece.last(offset == end_offset ? 1 : 0) : piece;
      if (!kept.empty()) files_->write(shard, offset - kept.size(), {&kept, 1});
    }
    changed_ = true;
    std::this_thread::sleep_until(end);
  }

  void sync() override {
    if (changed_.exchange(false)) std::this_thread::sleep_until(book(std::nullopt, 0, 0));
    files_->sync();
  }

  void write_label(int copy, ByteView bytes) override {
    std::this_thread::sleep_until(book(std::nullopt, 0, bytes.size()));
    files_->write_label(copy, bytes);
  }

  void resize(ShardId shard, std::uint64_t bytes) override {
    files_->resize(shard, bytes);
    changed_ = true;
  }
  void remove(ShardId shard) override {
    files_->remove(shard);
    changed_ = true;
  }
  void rename(ShardId from, ShardId to) override {
    files_->rename(from, to);
    changed_ = true;
  }

  member::Probe probe() override {
    member::Probe found = files_->probe();
    found.capacity = {model_.capacity_bytes, model_.capacity_bytes, found.identity};
    return found;
  }
  member::Capacity capacity() override { return probe().capacity; }

  member::Traits traits() const override { return timed() ? member::Traits{} : files_->traits(); }
  void create() override { files_->create(); }
  bool try_lock(bool exclusive) override { return files_->try_lock(exclusive); }
  void unlock() override { files_->unlock(); }
  void check() override { files_->check(); }
  std::vector<member::ShardSize> list_shards(bool sizes) override {
    return files_->list_shards(sizes);
  }
  void flush_shard(ShardId shard) override { files_->flush_shard(shard); }

  DiskWork take_work() override {
    const std::lock_guard lock(mutex_);
    return std::exchange(work_, {});
  }

 private:
  bool timed() const { return model_.bytes_per_second > 0; }

  // Returns when the transfer will end. One without a `start` lies outside the shards.
  Clock::time_point book(std::optional<member::Position> start, std::size_t read_bytes,
                         std::size_t written_bytes) {
    if (!timed()) return {};
    const std::size_t bytes = read_bytes + written_bytes;
    std::chrono::duration<double> time(static_cast<double>(bytes) / model_.bytes_per_second);
    const std::lock_guard lock(mutex_);
    if (!start || start != head_) {
      time += model_.seek_time;
      ++work_.seeks;
    }
    head_ = start;
    if (head_) head_->offset += bytes;
    work_.read_bytes += read_bytes;
    work_.written_bytes += written_bytes;
    work_.busy_time += time;
    busy_until_ = std::max(busy_until_, Clock::now()) + std::chrono::ceil<Clock::duration>(time);
    return busy_until_;
  }

  const std::shared_ptr<member::Member> files_;
  const DiskModel model_;
  std::atomic<bool> changed_ = false;

  std::mutex mutex_;
  Clock::time_point busy_until_;
  std::optional<member::Position> head_;
  DiskWork work_;
};

}  // namespace

std::shared_ptr<TimedDisk> make_timed_disk(const std::string& path, DiskModel model) {
  return std::make_shared<TimedDirectory>(path, model);
}

}  // namespace regenfs::test
