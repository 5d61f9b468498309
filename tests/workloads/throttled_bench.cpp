// Shows that members work in parallel: the real volume, store and repair on nine simulated disks
// that each move 100 MB/s and take 8 ms to seek. Their bytes are kept in a folder, best on tmpfs.
#include <fmt/core.h>
#include <sys/stat.h>

#include <chrono>
#include <filesystem>
#include <mutex>
#include <thread>

#include "fs/member/local_member.h"
#include "fs/repair/repair.h"
#include "fs/volume/volume.h"

namespace regenfs {
namespace {

using member::ShardId;
using Clock = std::chrono::steady_clock;

constexpr std::size_t kRequestBytes = std::size_t{1} << 20;
constexpr std::uint64_t kFileBytes = std::uint64_t{3} << 30;
constexpr std::chrono::nanoseconds kByteTime{10};
constexpr std::chrono::milliseconds kSeekTime{8};

// A directory behind one head with no cache. A transfer ends when the disk would have ended it.
class SlowDisk final : public member::Member {
 public:
  explicit SlowDisk(const std::string& path) : files_(member::make_local_member(path)) {}

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    const Clock::time_point end = book({shard, offset}, out.size());
    const std::size_t bytes = files_->read(shard, offset, out);
    std::this_thread::sleep_until(end);
    return bytes;
  }
  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    std::size_t bytes = 0;
    for (const ByteView piece : pieces) bytes += piece.size();
    const Clock::time_point end = book({shard, offset}, bytes);
    files_->write(shard, offset, pieces);
    std::this_thread::sleep_until(end);
  }
  member::Capacity capacity() override {
    return {kDiskBytes, kDiskBytes, files_->probe().identity};
  }
  member::Probe probe() override {
    member::Probe found = files_->probe();
    found.capacity = {kDiskBytes, kDiskBytes, found.identity};
    return found;
  }

  member::Traits traits() const override { return {}; }
  void create() override { files_->create(); }
  bool try_lock(bool exclusive) override { return files_->try_lock(exclusive); }
  void unlock() override { files_->unlock(); }
  void check() override { files_->check(); }
  void write_label(int copy, ByteView bytes) override { files_->write_label(copy, bytes); }
  std::vector<member::ShardSize> list_shards(bool sizes) override {
    return files_->list_shards(sizes);
  }
  void flush_shard(ShardId shard) override { files_->flush_shard(shard); }
  void resize(ShardId shard, std::uint64_t bytes) override { files_->resize(shard, bytes); }
  void remove(ShardId shard) override { files_->remove(shard); }
  void rename(ShardId from, ShardId to) override { files_->rename(from, to); }
  void sync() override { files_->sync(); }

 private:
  static constexpr std::uint64_t kDiskBytes = std::uint64_t{1} << 40;

  Clock::time_point book(member::Position start, std::size_t bytes) {
    const std::lock_guard lock(mutex_);
    busy_until_ = std::max(busy_until_, Clock::now()) + kByteTime * bytes;
    if (start != head_) busy_until_ += kSeekTime;
    head_ = {start.segment, start.offset + bytes};
    return busy_until_;
  }

  const std::shared_ptr<member::Member> files_;
  std::mutex mutex_;
  Clock::time_point busy_until_;
  member::Position head_;
};

// `work` returns the bytes that it moved.
template <typename Work>
void report(const char* what, Work work) {
  const auto start = std::chrono::steady_clock::now();
  const double megabytes = static_cast<double>(work()) / 1e6;
  const double rate =
      megabytes / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  fmt::print("| {} | {:.0f} | {:.2f}× |\n", what, rate, rate * kByteTime.count() / 1000);
}

void run(const std::string& folder) {
  store::StoreOptions options{
      .open_member = [](const std::string& path) { return std::make_shared<SlowDisk>(path); }};
  for (int number = 1; number <= 9; ++number)
    options.locations.push_back(fmt::format("{}/{}", folder, number));
  store::Store::create(options, codec::default_code(9));
  store::Store store(options);
  volume::Volume volume(store, {});
  const volume::InodeId file = volume.create(volume::kRootInode, "large", {S_IFREG | 0644}).inode;
  std::vector<std::uint8_t> bytes(kRequestBytes, 1);

  fmt::print("| Simulated disks of 100 MB/s and 8 ms | MB/s | to one disk |\n|---|--:|--:|\n");
  report("Sequential write", [&] {
    for (std::uint64_t at = 0; at < kFileBytes; at += kRequestBytes) volume.write(file, at, bytes);
    volume.sync();
    return kFileBytes;
  });
  report("Sequential read", [&] {
    std::uint64_t at = 0;
    while (const std::size_t got = volume.read(file, at, bytes)) at += got;
    return at;
  });
  std::filesystem::remove_all(options.locations[2]);
  report("Rebuild", [&] { return repair::repair(store, {}).records.at(0).total.rebuilt_bytes; });
  volume.close();
}

}  // namespace
}  // namespace regenfs

int main(int argc, char** argv) {
  if (argc != 2) {
    fmt::print(stderr, "usage: throttled_bench NEW_FOLDER\n");
    return 2;
  }
  regenfs::run(std::filesystem::absolute(argv[1]));
}
