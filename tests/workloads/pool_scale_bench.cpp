// What many members and many segments cost a pool's store. `fill` makes a pool of tiny segments,
// and `open` measures it in a fresh process, printing one figure on each line after its name.
//
// With `names` only the shards that hold a commit are real files. The others are names in a list,
// which lets a pool have millions.
#include <fmt/format.h>
#include <sys/resource.h>

#include <array>
#include <atomic>
#include <chrono>
#include <filesystem>
#include <fstream>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fs/member/local_member.h"
#include "fs/store/store.h"

namespace regenfs::test {
namespace {

using member::ShardId;
using Clock = std::chrono::steady_clock;

constexpr std::uint64_t kMemberBytes = std::uint64_t{20} << 40;
constexpr std::uint64_t kSegmentsPerCommit = 500;
constexpr int kTimedCommits = 2000;

std::atomic<std::uint64_t> record_bytes = 0;  // Of all commits, as slot 0 got them.

enum class Shards { kReal, kBeingListed };

// A local member that claims to be large, and that may keep shards as names only.
class ListingMember final : public member::Member {
 public:
  ListingMember(const std::string& path, Shards shards)
      : files_(member::make_local_member(path)), list_path_(path + ".names"), shards_(shards) {}

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    const std::optional<member::PartHeader> header = member::PartHeader::parse(pieces.front());
    if (header && member::slot_in_name(shard) == 0) record_bytes += header->record_bytes;
    if (shards_ == Shards::kBeingListed && header && !header->commit) {
      if (!list_.is_open()) list_.open(list_path_, std::ios::binary | std::ios::app);
      if (offset == 0) list_.write(reinterpret_cast<const char*>(&shard), sizeof shard);
      return;
    }
    files_->write(shard, offset, pieces);
    changed_ = true;
  }

  std::vector<member::ShardSize> list_shards(bool sizes) override {
    std::vector<member::ShardSize> found = files_->list_shards(sizes);
    std::ifstream list(list_path_, std::ios::binary);
    for (ShardId shard = 0; list.read(reinterpret_cast<char*>(&shard), sizeof shard);) {
      found.push_back({shard, member::kPageBytes});
    }
    return found;
  }

  // While the list is being made, only the last labels reach the files.
  void write_label(int copy, ByteView bytes) override {
    if (shards_ == Shards::kBeingListed) {
      labels_.at(copy).assign(bytes.begin(), bytes.end());
    } else {
      files_->write_label(copy, bytes);
    }
  }
  void unlock() override {
    for (int copy = 0; copy < member::kLabelCopies; ++copy) {
      if (!labels_.at(copy).empty()) files_->write_label(copy, std::exchange(labels_.at(copy), {}));
    }
    list_.close();
    files_->unlock();
  }
  void sync() override {
    if (changed_.exchange(false) || shards_ != Shards::kBeingListed) files_->sync();
  }

  member::Probe probe() override {
    member::Probe found = files_->probe();
    found.capacity = {kMemberBytes, kMemberBytes, found.identity};
    return found;
  }
  member::Capacity capacity() override {
    files_->capacity();  // For the time that it takes.
    return {kMemberBytes, kMemberBytes, list_path_};
  }

  member::Traits traits() const override { return files_->traits(); }
  void create() override { files_->create(); }
  bool try_lock(bool exclusive) override { return files_->try_lock(exclusive); }
  void check() override { files_->check(); }
  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    return files_->read(shard, offset, out);
  }
  void flush_shard(ShardId shard) override { files_->flush_shard(shard); }
  void resize(ShardId shard, std::uint64_t bytes) override { files_->resize(shard, bytes); }
  void remove(ShardId shard) override { files_->remove(shard); }
  void rename(ShardId from, ShardId to) override { files_->rename(from, to); }

 private:
  const std::shared_ptr<member::Member> files_;
  const std::string list_path_;
  const Shards shards_;
  std::ofstream list_;
  std::array<Bytes, member::kLabelCopies> labels_;
  std::atomic<bool> changed_ = false;
};

store::StoreOptions options_for(const std::string& folder, int members, Shards shards) {
  store::StoreOptions options{.open_member = [shards](const std::string& path) {
    return std::make_shared<ListingMember>(path, shards);
  }};
  for (int number = 1; number <= members; ++number) {
    options.locations.push_back(fmt::format("{}/{}", folder, number));
  }
  return options;
}

void commit(store::Store& store) {
  store.begin_commit(std::array<std::uint8_t, 64>{}, {});
  store.finish_commit();
}

void fill(const std::string& folder, int members, std::uint64_t segments, bool names_only) {
  store::Store::create_pool(options_for(folder, members, Shards::kReal), codec::default_code(9));
  store::StoreOptions options =
      options_for(folder, members, names_only ? Shards::kBeingListed : Shards::kReal);
  options.threads = false;
  store::Store store(options);
  for (std::uint64_t segment = 1; segment <= segments; ++segment) {
    store.append(std::array<std::uint8_t, 1>{1});
    if (segment % kSegmentsPerCommit == 0 || segment == segments) commit(store);
    store.end_segment();
    store.throttle();
  }
  store.close();
}

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

void measure(const std::string& folder, int members) {
  Clock::time_point start = Clock::now();
  store::Store store(options_for(folder, members, Shards::kReal));
  const std::size_t segments = store.segments().size();
  store.space();
  fmt::print("segments {}\nopen_ms {:.1f}\n", segments, 1e3 * seconds_since(start));

  const std::vector<std::uint8_t> block(4096, 1);
  start = Clock::now();
  for (int i = 0; i < kTimedCommits; ++i) {
    store.append_whole(block);
    commit(store);
  }
  fmt::print("commits_per_second {:.0f}\nrecord_bytes {}\n", kTimedCommits / seconds_since(start),
             record_bytes / kTimedCommits);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  fmt::print("peak_mib {:.1f}\n", static_cast<double>(usage.ru_maxrss) / 1024);
  store.close();
}

}  // namespace
}  // namespace regenfs::test

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  try {
    if (words.size() == 4 && (words[0] == "fill" || words[0] == "names")) {
      regenfs::test::fill(std::filesystem::absolute(words[1]), std::stoi(words[2]),
                          std::stoull(words[3]), words[0] == "names");
    } else if (words.size() == 3 && words[0] == "open") {
      regenfs::test::measure(std::filesystem::absolute(words[1]), std::stoi(words[2]));
    } else {
      fmt::print(stderr,
                 "usage: pool_scale_bench (fill | names) NEW_FOLDER MEMBERS SEGMENTS\n"
                 "       pool_scale_bench open FOLDER MEMBERS\n");
      return 2;
    }
  } catch (const std::exception& error) {
    fmt::print(stderr, "pool_scale_bench: {}\n", error.what());
    return 1;
  }
}
