// simulate SECONDS FIRST_SEED: runs histories from that seed on, at least one, until the time is
// up. It goes on after a failure, and then exits with 1. scripts/simulate.sh is the way to call it.
// simulate --salvage VOLUMES FIRST_SEED does the same with so many volumes damaged beyond the code.
// simulate --pools CRASHES FIRST_SEED runs histories of pools until it has made so many crashes.
// simulate --threads HISTORIES FIRST_SEED runs so many histories of threads.
#include <fmt/format.h>

#include <charconv>
#include <chrono>
#include <cstdio>
#include <functional>
#include <optional>
#include <string_view>

#include "tests/simulation/harness/histories.h"
#include "tests/simulation/harness/pool_histories.h"
#include "tests/simulation/harness/salvage_trial.h"
#include "tests/simulation/harness/thread_history.h"

namespace {

using namespace regenfs::simulation;

std::optional<std::uint64_t> number(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end()) return {};
  return value;
}

// Prints a broken promise at once, in case a later history ends the program.
bool keeps_promises(const std::function<void()>& history) {
  try {
    history();
    return true;
  } catch (const BrokenPromise& broken) {
    fmt::print("{}\n\n", broken.what());
    std::fflush(stdout);
    return false;
  }
}

int simulate(double seconds, std::uint64_t first_seed, bool with_snapshots) {
  const auto start = std::chrono::steady_clock::now();
  Tally tally;
  std::uint64_t seed = first_seed;
  std::uint64_t failures = 0;
  do {
    // If the program itself crashes, this is the last line.
    fmt::print(stderr, "seed {}, {} crashes so far\r", seed, tally.crashes);
    const auto history = [&] {
      if (with_snapshots) return run_snapshot_history(seed, tally);
      run_history(seed, tally);
    };
    if (!keeps_promises(history)) ++failures;
    ++seed;
  } while (std::chrono::steady_clock::now() - start < std::chrono::duration<double>(seconds));
  fmt::print(
      "\nSeeds {} to {}: {} crashes ({} with all but k members lost), {} segments collected, {} "
      "MiB "
      "rebuilt, {} reshapes, {} failures\n",
      first_seed, seed - 1, tally.crashes, tally.crashes_with_k_left, tally.freed_segments,
      tally.rebuilt_bytes >> 20, tally.reshapes, failures);
  return failures == 0 ? 0 : 1;
}

int simulate_salvage(std::uint64_t volumes, std::uint64_t first_seed) {
  SalvageTrials trials;
  std::uint64_t failures = 0;
  for (std::uint64_t seed = first_seed; seed < first_seed + volumes; ++seed) {
    fmt::print(stderr, "salvage seed {}\r", seed);
    if (!keeps_promises([&] { trials.run(seed); })) ++failures;
  }
  const SalvageTally& tally = trials.tally();
  fmt::print(
      "\nSalvage seeds {} to {}: {} volumes ended healthy, {} failures\n"
      "{} had losses, {} unreadable metadata, {} a reported rollback, {} a last commit taken for "
      "torn ({} with no warning), {} a crash in the salvage\n"
      "Of {} files, {} differed, and {} more were reported though whole\n",
      first_seed, first_seed + volumes - 1, tally.volumes, failures, tally.with_losses,
      tally.with_lost_pages, tally.rolled_back, tally.taken_for_torn, tally.unnoticed,
      tally.crashes_in_salvage, tally.files, tally.files_differing, tally.files_named_but_whole);
  return failures == 0 ? 0 : 1;
}

int simulate_pools(std::uint64_t crashes, std::uint64_t first_seed) {
  Tally tally;
  std::uint64_t seed = first_seed;
  std::uint64_t failures = 0;
  do {
    fmt::print(stderr, "pool seed {}, {} crashes so far\r", seed, tally.crashes);
    if (!keeps_promises([&] { run_pool_history(seed, tally); })) ++failures;
    ++seed;
  } while (tally.crashes + failures < crashes);
  fmt::print(
      "\nPool seeds {} to {}: {} crashes ({} with as many members lost as is tolerated), {} "
      "failures\n"
      "{} members spread, {} added and {} removed, {} shards moved, {} reshapes, {} mounts "
      "refused\n",
      first_seed, seed - 1, tally.crashes, tally.crashes_with_k_left, failures,
      tally.spread_members, tally.added_members, tally.removed_members, tally.moved_shards,
      tally.reshapes, tally.refused_mounts);
  return failures == 0 ? 0 : 1;
}

int simulate_threads(std::uint64_t histories, std::uint64_t first_seed) {
  Tally tally;
  std::uint64_t failures = 0;
  for (std::uint64_t seed = first_seed; seed < first_seed + histories; ++seed) {
    fmt::print(stderr, "thread seed {}\r", seed);
    if (!keeps_promises([&] { run_thread_history(seed, tally); })) ++failures;
  }
  fmt::print("\nThread seeds {} to {}: {} crashes, {} segments collected, {} failures\n",
             first_seed, first_seed + histories - 1, tally.crashes, tally.freed_segments, failures);
  return failures == 0 ? 0 : 1;
}

}  // namespace

int main(int count, char** arguments) try {
  if (count == 4 && number(arguments[2]) && number(arguments[3])) {
    const std::string_view mode = arguments[1];
    const std::uint64_t amount = *number(arguments[2]);
    const std::uint64_t first_seed = *number(arguments[3]);
    if (mode == "--pools") return simulate_pools(amount, first_seed);
    if (mode == "--salvage" && amount > 0) return simulate_salvage(amount, first_seed);
    if (mode == "--threads" && amount > 0) return simulate_threads(amount, first_seed);
  }
  const bool with_snapshots = count == 4 && std::string_view(arguments[1]) == "--snapshots";
  if (with_snapshots) {
    --count;
    ++arguments;
  }
  const std::optional<std::uint64_t> seconds = count == 3 ? number(arguments[1]) : std::nullopt;
  const std::optional<std::uint64_t> seed = count == 3 ? number(arguments[2]) : std::nullopt;
  if (!seconds || !seed)
    throw std::invalid_argument(
        "usage: simulate [--snapshots] SECONDS FIRST_SEED | simulate --salvage VOLUMES FIRST_SEED"
        " | simulate --pools CRASHES FIRST_SEED | simulate --threads HISTORIES FIRST_SEED");
  return simulate(static_cast<double>(*seconds), *seed, with_snapshots);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
