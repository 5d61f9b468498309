// Reads blocks before they are asked for, from all members at once, and keeps the latest ones.
// Safe to share between threads.
#pragma once

#include <atomic>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <thread>
#include <tuple>
#include <vector>

#include "fs/store/read/block_run.h"
#include "fs/store/read/frame_cache.h"
#include "fs/store/read/miss_history.h"

namespace regenfs::store {

class Prefetcher {
 public:
  Prefetcher(Membership& membership, FrameCache& frames, Detours& detours, DiskCache& cache);
  ~Prefetcher();

  // This range of a frame's data will be read soon. Does not wait.
  void hint(Position frame, std::size_t from, std::size_t bytes);
  // This run is about to wait for its member. Fetches its neighbourhood if more reads there are
  // likely to follow, and returns whether it did. copy() then has the run too.
  bool note_miss(const BlockRun& run, const MemberHandle& handle);
  // Fills `out` from a part's body if all of it was read ahead, or is on its way, and is intact.
  // If it `may_leave` the member, it does not wait long for what is on its way.
  bool copy(const Frame& frame, int slot, std::size_t from, ByteSpan out, bool may_leave);

 private:
  struct Hint {
    Position frame;
    std::size_t from = 0;
    std::size_t bytes = 0;
  };

  struct Entry {
    std::shared_ptr<BlockRun> run;
    member::Ticket ticket;
    std::uint64_t attachment = 0;
  };

  using Key = std::tuple<Position, int, std::size_t>;  // The frame, the slot, and the run's end.

  void work();
  void follow(const Hint& hint);
  // `optional` is as in Detours::submit(). A run that was skipped has no buffer.
  void fetch(const FrameRef& frame, const MemberHandle& handle, member::Lane lane, int slot,
             std::size_t from, std::size_t to, bool optional);

  Membership& membership_;
  FrameCache& frames_;
  Detours& detours_;
  DiskCache& cache_;
  const std::shared_ptr<BufferPool> pool_;
  MissHistory misses_;

  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<Hint> hints_;
  std::map<Key, Entry> entries_;
  std::deque<Key> order_;  // Oldest first.
  std::atomic<std::size_t> bytes_ = 0;
  bool stopping_ = false;
  std::atomic<bool> met_bucket_ = false;
  std::size_t busy_threads_ = 0;
  std::vector<std::thread> threads_;  // Started by hints.
};

}  // namespace regenfs::store
