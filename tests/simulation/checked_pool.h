// A pool that remembers what was written to it, for tests of one fault each.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <mutex>
#include <string>

#include "fs/repair/repair.h"
#include "tests/simulation/disk/random.h"
#include "tests/simulation/harness/files.h"
#include "tests/simulation/harness/pool.h"

namespace regenfs::simulation {

inline constexpr std::uint64_t kKiB = 1024;
inline constexpr std::uint64_t kMiB = 1024 * kKiB;

// The message of the StoreError that `action` throws. The test fails unless it is of that kind.
std::string refusal(store::StoreError::Kind kind, const std::function<void()>& action);
// False if the volume was full.
bool fits(const std::function<void()>& action);
// Whether the volume has exactly these files, and sound metadata.
testing::AssertionResult holds(volume::Volume& volume, const Files& files);

class CheckedPool : public SimulatedPool {
 public:
  explicit CheckedPool(PoolSetup setup = {}, std::uint64_t seed = 1);
  CheckedPool(const CheckedPool& original, std::uint64_t seed);

  // Gives each member's disk this size, and creates the volume.
  void create_on_disks_of(std::uint64_t bytes);

  // Writes random bytes, making the file if need be. Threads may write to different files.
  void write(const std::string& path, std::uint64_t offset, std::size_t bytes);
  // Makes the files "/<prefix>0" and so on, and syncs.
  void write_files(const std::string& prefix, int count, std::size_t bytes);
  // Likewise until the volume is full. Returns how many were written in full.
  int fill(const std::string& prefix, std::size_t bytes);
  void remove(const std::string& path);
  void rename(const std::string& from, const std::string& to);
  Files& files() { return files_; }

  void cut_power_and_open();
  store::MemberState state_of(int number);
  // Repairs, and expects every member to be well afterwards.
  repair::RepairOutcome repair_all(const repair::RepairOptions& options = {});

  testing::AssertionResult holds_all() { return holds(volume(), files_); }
  // Whether every set of k members would after a power cut.
  testing::AssertionResult every_k_hold_all();

 private:
  std::mutex mutex_;
  member::simulated::SeededRandom random_;
  Files files_;
};

}  // namespace regenfs::simulation
