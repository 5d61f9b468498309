// The state behind DiskSet, Disk and the simulated members. Only they include this.
//
// Invariants:
// - `mutex` guards everything here, and is not held during a sleep or the observer's call.
// - Disks are never erased, so a reference to one lasts as long as the machine.
// - A Place's id is new whenever its directory is replaced. A member works only on the id that it
//   locked, and only in the process that made it.
#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "tests/simulation/disk/directory.h"
#include "tests/simulation/disk/disk.h"

namespace regenfs::member::simulated {

struct Place {
  Directory directory;
  std::uint64_t id = 0;
  int holders = 0;
  bool exclusive = false;
};

struct DiskState {
  std::string location;
  Place present;
  std::optional<Place> hidden;

  std::string filesystem;
  std::vector<DiskFault> faults;
  std::set<Position> unreadable_pages;

  std::chrono::microseconds delay{0};
  bool hung = false;
  int hung_calls = 0;

  Activity activity;
  std::optional<std::vector<Read>> reads;
};

struct Machine {
  explicit Machine(std::uint64_t seed) : random(seed) {}

  std::mutex mutex;
  std::condition_variable woken;
  SeededRandom random;
  std::map<std::string, DiskState> disks;
  std::map<std::string, std::uint64_t> filesystem_bytes;
  std::uint64_t last_place_id = 0;

  std::uint64_t process = 0;
  std::uint64_t changes = 0;
  std::optional<std::uint64_t> crash_at_change;
  bool crashed = false;
  std::function<void()> observer;
};

}  // namespace regenfs::member::simulated
