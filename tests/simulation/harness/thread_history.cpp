#include "tests/simulation/harness/thread_history.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "fs/util/scope_exit.h"
#include "tests/simulation/harness/pausing_log.h"

namespace regenfs::simulation {
namespace {

constexpr std::size_t kClients = 3;
constexpr int kOperationsPerClient = 14;
constexpr std::uint64_t kCrashOneIn = 100;
constexpr std::uint64_t kLargestWriteBytes = 60'000;

// The states that a client's file has had since its last sync, oldest first. Empty is no file.
using FileStates = std::vector<std::optional<Bytes>>;
using ClientStates = std::array<FileStates, kClients>;

std::string client_file(std::size_t client) { return fmt::format("client{}", client); }

std::optional<Bytes> contents_of(volume::Volume& volume, const std::string& name) {
  const std::optional<volume::Attributes> file = volume.lookup(volume::kRootInode, name);
  if (!file) return std::nullopt;
  Bytes bytes(file->size_bytes);
  bytes.resize(volume.read(file->inode, 0, bytes));
  return bytes;
}

class ThreadHistory {
 public:
  ThreadHistory(std::uint64_t seed, Tally& tally)
      : tally_(tally),
        random_(seed),
        scheduler_(random_.next()),
        pool_({.spec = "reed-solomon:n=3,k=2",
               .encrypted = seed % 3 == 1,
               .threads = true,
               .timers = false,
               .shard_bytes = std::uint64_t{48} << 10,
               .members = seed % 3 == 2 ? 4 : 0},
              random_.next()) {
    states_.fill({std::nullopt});
  }

  void run() {
    pool_.create();
    pool_.close();
    run_threads();
    // What the clients left unsynced is durable too, now that the volume is closed.
    for (FileStates& states : states_) states = {states.back()};
    crash_a_copy();
    for (CrashedCopy& copy : copies_) verify(copy);
  }

 private:
  struct CrashedCopy {
    std::unique_ptr<SimulatedPool> pool;
    ClientStates states;
  };

  // The volume is opened anew, so its threads must fetch the metadata too.
  void run_threads() {
    store::Store store(pool_.options());
    if (pool_.key()) store.unlock(*pool_.key());
    PausingLog log(store, scheduler_);
    volume::Volume volume(log, {.background = false});
    std::vector<std::function<void()>> threads;
    for (std::size_t client = 0; client < kClients; ++client) {
      threads.emplace_back([&, client, seed = random_.next()] { work(volume, client, seed); });
    }
    threads.emplace_back([&] {
      for (int round = 0; clients_done_ < kClients; ++round, scheduler_.pause()) {
        tally_.freed_segments += volume.collect().freed_segments;
        if (round % 2 == 1) volume.make_copies();
      }
    });
    pool_.disks().observe_changes([this] { scheduler_.pause(); });
    scheduler_.run(threads, [this] {
      if (random_.one_in(kCrashOneIn)) crash_a_copy();
    });
    pool_.disks().observe_changes(nullptr);
    volume.close();
    store.close();
  }

  void work(volume::Volume& volume, std::size_t client, std::uint64_t seed) {
    const ScopeExit done([this] { ++clients_done_; });
    SeededRandom random(seed);
    const std::string name = client_file(client);
    std::optional<Bytes> contents;
    volume::InodeId file = 0;
    // A change may be in a commit before its call returns, so it is noted first.
    const auto note = [&] {
      const std::lock_guard lock(states_mutex_);
      states_.at(client).push_back(contents);
    };
    for (int operation = 0; operation < kOperationsPerClient; ++operation, scheduler_.pause()) {
      const std::uint64_t kind = random.below(10);
      if (!contents) {
        contents.emplace();
        note();
        file = volume.create(volume::kRootInode, name, {.mode = S_IFREG | 0644}).inode;
      } else if (kind == 0) {
        contents.reset();
        note();
        volume.unlink(volume::kRootInode, name);
      } else if (kind == 1) {
        contents->resize(random.below(contents->size() + 1));
        note();
        volume.truncate(file, contents->size());
      } else {
        const std::size_t offset = random.below(contents->size() / 2 + 1);
        const Bytes bytes = random.bytes(random.between(1, kind < 5 ? 4096 : kLargestWriteBytes));
        contents->resize(std::max(contents->size(), offset + bytes.size()));
        std::copy_n(bytes.data(), bytes.size(), contents->data() + offset);
        note();
        volume.write(file, offset, bytes);
      }
      if (random.one_in(3)) {
        volume.sync();
        const std::lock_guard lock(states_mutex_);
        states_.at(client) = {contents};
      }
      if (random.one_in(2) && contents_of(volume, name) != contents) {
        throw BrokenPromise(name + " does not read as it was written");
      }
    }
  }

  void crash_a_copy() {
    const std::lock_guard lock(states_mutex_);
    copies_.push_back({std::make_unique<SimulatedPool>(pool_, random_.next()), states_});
  }

  void verify(CrashedCopy& copy) {
    SimulatedPool& pool = *copy.pool;
    pool.disks().cut_power();
    ++tally_.crashes;
    pool.open();
    for (std::size_t client = 0; client < kClients; ++client) {
      const std::string name = client_file(client);
      if (std::ranges::count(copy.states.at(client), contents_of(pool.volume(), name)) == 0) {
        throw BrokenPromise(name + " is in none of its states since the last sync");
      }
    }
    for (const std::string& problem : pool.volume().check()) throw BrokenPromise(problem);
    pool.abandon();
  }

  Tally& tally_;
  SeededRandom random_;
  ThreadScheduler scheduler_;
  SimulatedPool pool_;
  std::atomic<std::size_t> clients_done_ = 0;
  std::mutex states_mutex_;
  ClientStates states_;
  std::vector<CrashedCopy> copies_;
};

}  // namespace

void run_thread_history(std::uint64_t seed, Tally& tally) {
  try {
    ThreadHistory(seed, tally).run();
  } catch (const std::exception& error) {
    throw BrokenPromise(fmt::format("thread seed {}: {}", seed, error.what()));
  }
}

}  // namespace regenfs::simulation
