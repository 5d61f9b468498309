// simulate SECONDS FIRST_SEED: runs histories from that seed on, at least one, until the time is
// up. It goes on after a failure, and then exits with 1. scripts/simulate.sh is the way to call it.
#include <fmt/core.h>

#include <charconv>
#include <chrono>
#include <cstdio>
#include <optional>
#include <string_view>

#include "tests/simulation/harness/histories.h"

namespace {

using namespace regenfs::simulation;

std::optional<std::uint64_t> number(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end()) return {};
  return value;
}

int simulate(double seconds, std::uint64_t first_seed) {
  const auto start = std::chrono::steady_clock::now();
  Tally tally;
  std::uint64_t seed = first_seed;
  std::uint64_t failures = 0;
  do {
    // If the program itself crashes, this is the last line.
    fmt::print(stderr, "seed {}, {} crashes so far\r", seed, tally.crashes);
    try {
      run_history(seed, tally);
    } catch (const BrokenPromise& broken) {
      ++failures;
      fmt::print("{}\n\n", broken.what());
      std::fflush(stdout);
    }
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

}  // namespace

int main(int count, char** arguments) try {
  const std::optional<std::uint64_t> seconds = count == 3 ? number(arguments[1]) : std::nullopt;
  const std::optional<std::uint64_t> seed = count == 3 ? number(arguments[2]) : std::nullopt;
  if (!seconds || !seed) throw std::invalid_argument("usage: simulate SECONDS FIRST_SEED");
  return simulate(static_cast<double>(*seconds), *seed);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
