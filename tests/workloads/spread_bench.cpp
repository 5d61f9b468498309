// Times a spread rebuild: the real volume, store and repair on simulated disks that each move
// 100 MB/s and take 8 ms to seek. Prints one figure on each line, after its name.
//
// The pool is filled once, with the timing off, and is kept in the folder for later runs. Its one
// file holds zeros, so it takes little room. The member that will be lost claims to be very large
// meanwhile, so that no time goes on segments in which it has no part.
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <map>
#include <mutex>
#include <random>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "fs/repair/repair.h"
#include "fs/volume/volume.h"
#include "tests/workloads/timed_disk.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

constexpr std::uint64_t kMiB = 1 << 20;
constexpr int kLostMember = 1;
constexpr int kSlowMember = 2;

constexpr const char* kUsage = R"(usage: spread_bench FOLDER SPEC [NAME=NUMBER...]
  members=12     disks in the pool
  segments=120   segments on the lost disk
  shard-mib=16   a segment's size on one disk
  symbol-kib=0   the size of a symbol; 0 for the store's own choice
  slow=1         one disk moves bytes this many times as slowly as the others
  readers=0      threads that read 4 KiB at random, before and during the rebuild
  disks=0        1 prints each disk's work too
)";

struct Scenario {
  fs::path folder;
  std::shared_ptr<const codec::Code> code;
  std::map<std::string, std::uint64_t> numbers = {
      {"members", 12}, {"segments", 120}, {"shard-mib", 16}, {"symbol-kib", 0},
      {"slow", 1},     {"readers", 0},    {"disks", 0}};

  std::uint64_t operator[](const std::string& name) const { return numbers.at(name); }
  fs::path pool() const { return folder / "spread-bench-pool"; }
  fs::path member(int number) const { return pool() / std::to_string(number); }
  fs::path filled_pool() const {
    return folder / fmt::format("{}-{}-{}-{}-{}", code->spec(), (*this)["members"],
                                (*this)["segments"], (*this)["shard-mib"], (*this)["symbol-kib"]);
  }

  store::StoreOptions store_options(member::MemberFactory open_member) const {
    store::StoreOptions options{.open_member = std::move(open_member)};
    for (int number = 1; number <= static_cast<int>((*this)["members"]); ++number) {
      options.locations.push_back(member(number));
    }
    options.shard_bytes = (*this)["shard-mib"] * kMiB;
    options.symbol_bytes = (*this)["symbol-kib"] << 10;
    return options;
  }
};

void fill(const Scenario& scenario) {
  const store::StoreOptions options = scenario.store_options([&](const std::string& path) {
    DiskModel model{.bytes_per_second = 0};
    if (path == scenario.member(kLostMember)) model.capacity_bytes *= 100;
    return make_timed_disk(path, model);
  });
  store::Store::create_pool(options, scenario.code);
  store::Store store(options);
  {
    volume::Volume volume(store, {});
    const volume::InodeId file = volume.create(volume::kRootInode, "large", {S_IFREG | 0644}).inode;
    const std::vector<std::uint8_t> zeros(kMiB);
    const std::uint64_t bytes = scenario["segments"] * options.shard_bytes *
                                scenario.code->data_symbols() / scenario.code->alpha();
    for (std::uint64_t at = 0; at < bytes; at += kMiB) volume.write(file, at, zeros);
    volume.close();
  }
  store.close();
}

// Shards never change once they are written, so the copy shares them.
void copy_pool(const fs::path& from, const fs::path& to) {
  fs::create_directory(to);
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(from)) {
    const fs::path copy = to / entry.path().lexically_relative(from);
    if (entry.is_directory()) {
      fs::create_directory(copy);
    } else if (entry.path().extension() == ".shard") {
      fs::create_hard_link(entry.path(), copy);
    } else {
      fs::copy_file(entry.path(), copy);
    }
  }
}

// Reads from one half of the file while `work` runs, and prints how long the reads took. Each call
// should take another half, so that it finds no checksums in the cache.
template <typename Work>
void time_reads(const char* name, volume::Volume& volume, std::size_t threads, int half,
                const Work& work) {
  const volume::Attributes file = volume.resolve("large").value();
  const std::uint64_t blocks = file.size_bytes / 4096 / 2;
  std::mutex mutex;
  std::vector<double> milliseconds;
  {
    std::vector<std::jthread> readers;
    for (std::size_t seed = 0; seed < threads; ++seed) {
      readers.emplace_back([&, seed](const std::stop_token& stop) {
        std::mt19937_64 random(seed);
        std::vector<std::uint8_t> block(4096);
        while (!stop.stop_requested()) {
          std::this_thread::sleep_for(std::chrono::milliseconds(random() % 40));
          const Clock::time_point start = Clock::now();
          volume.read(file.inode, (half * blocks + random() % blocks) * block.size(), block);
          const std::lock_guard lock(mutex);
          milliseconds.push_back(1e3 * Seconds(Clock::now() - start).count());
        }
      });
    }
    work();
  }
  if (milliseconds.empty()) return;
  std::ranges::sort(milliseconds);
  fmt::print("{0}_reads {1}\n{0}_median_ms {2:.1f}\n{0}_p99_ms {3:.1f}\n", name,
             milliseconds.size(), milliseconds[milliseconds.size() / 2],
             milliseconds[milliseconds.size() * 99 / 100]);
}

void print_disks(const Scenario& scenario, const std::map<int, DiskWork>& disks, Seconds time) {
  double most_bytes = 0;
  double all_bytes = 0;
  Seconds busy_time{0};
  for (const auto& [number, work] : disks) {
    const auto bytes = static_cast<double>(work.read_bytes + work.written_bytes);
    most_bytes = std::max(most_bytes, bytes);
    all_bytes += bytes;
    busy_time += work.busy_time;
    if (scenario["disks"] == 0) continue;
    fmt::print("disk_{} {} MiB read, {} MiB written, {} seeks, {:.0f}% busy\n", number,
               work.read_bytes / kMiB, work.written_bytes / kMiB, work.seeks,
               100 * work.busy_time / time);
  }
  const auto count = static_cast<double>(disks.size());
  fmt::print("busiest_to_mean {:.3f}\nbusy_percent {:.1f}\n", most_bytes * count / all_bytes,
             100 * busy_time / time / count);
}

void rebuild(const Scenario& scenario) {
  std::mutex mutex;
  std::map<int, std::shared_ptr<TimedDisk>> disks;
  store::Store store(scenario.store_options([&](const std::string& path) {
    const int number = std::stoi(fs::path(path).filename());
    DiskModel model;
    if (number == kSlowMember) {
      model.bytes_per_second /= static_cast<double>(scenario["slow"]);
    }
    std::shared_ptr<TimedDisk> disk = make_timed_disk(path, model);
    const std::lock_guard lock(mutex);
    if (number != kLostMember) disks.emplace(number, disk);
    return disk;
  }));
  volume::Volume volume(store, {.read_only = true});
  const std::size_t readers = scenario["readers"];
  if (readers > 0) {
    time_reads("idle", volume, readers, 0, [] { std::this_thread::sleep_for(Seconds(5)); });
  }

  for (const auto& [number, disk] : disks) disk->take_work();
  repair::Record record;
  Seconds time{0};
  time_reads("rebuild", volume, readers, 1, [&] {
    const Clock::time_point start = Clock::now();
    record = repair::repair(store, {.spread = true}).records.at(0);
    time = Clock::now() - start;
  });
  std::map<int, DiskWork> work;
  for (const auto& [number, disk] : disks) work[number] = disk->take_work();
  if (record.result != repair::Result::kOk ||
      store.status(store::Look::kAsOpened).can_lose != scenario.code->n() - scenario.code->k()) {
    throw std::runtime_error("the rebuild did not restore the pool: " + record.error);
  }

  const auto rebuilt_bytes = static_cast<double>(record.total.rebuilt_bytes);
  fmt::print("seconds {:.2f}\nmb_per_second {:.1f}\ntraffic {:.3f}\n", time.count(),
             rebuilt_bytes / 1e6 / time.count(),
             static_cast<double>(record.total.transferred_bytes) / rebuilt_bytes);
  if (scenario["slow"] > 1) {
    const auto slow =
        std::ranges::find(record.targets, kSlowMember, &repair::TargetTraffic::member);
    fmt::print("slow_disk_mib {}\n", slow == record.targets.end() ? 0 : slow->rebuilt_bytes / kMiB);
  }
  print_disks(scenario, work, time);
}

Scenario parse(const std::vector<std::string>& words) {
  if (words.size() < 2) throw std::invalid_argument("too few arguments");
  Scenario scenario{fs::absolute(words[0]), codec::Code::create(codec::Spec::parse(words[1]))};
  for (std::size_t i = 2; i < words.size(); ++i) {
    const std::size_t equals = words[i].find('=');
    const auto found = scenario.numbers.find(words[i].substr(0, equals));
    if (found == scenario.numbers.end()) throw std::invalid_argument(words[i]);
    found->second = std::stoull(words[i].substr(equals + 1));
  }
  return scenario;
}

void run(const Scenario& scenario) {
  fs::create_directories(scenario.folder);
  fs::remove_all(scenario.pool());
  if (!fs::exists(scenario.filled_pool())) {
    fill(scenario);
    fs::remove_all(scenario.member(kLostMember));
    fs::rename(scenario.pool(), scenario.filled_pool());
  }
  copy_pool(scenario.filled_pool(), scenario.pool());
  rebuild(scenario);
  fs::remove_all(scenario.pool());
}

}  // namespace
}  // namespace regenfs::test

int main(int argc, char** argv) {
  try {
    regenfs::test::run(regenfs::test::parse({argv + 1, argv + argc}));
  } catch (const std::invalid_argument& error) {
    fmt::print(stderr, "spread_bench: {}\n{}", error.what(), regenfs::test::kUsage);
    return 2;
  } catch (const std::exception& error) {
    fmt::print(stderr, "spread_bench: {}\n", error.what());
    return 1;
  }
}
