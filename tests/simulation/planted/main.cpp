// simulate_FAULT KIND FINDING: runs histories of one kind until one breaks a promise, and exits
// with 0 only if that happens soon and the complaint has the words FINDING.
#include <cstdio>
#include <cstring>
#include <string>

#include "tests/simulation/harness/histories.h"

int main(int count, char** arguments) {
  using namespace regenfs::simulation;
  constexpr std::uint64_t kMaxRounds = 40;
  if (count != 3) return 2;
  const auto kind = static_cast<History>(std::stoi(arguments[1]));
  Tally tally;
  for (std::uint64_t round = 0; round < kMaxRounds; ++round) {
    try {
      run_history(seed_of(kind, round), tally);
    } catch (const BrokenPromise& broken) {
      std::puts(broken.what());
      return std::strstr(broken.what(), arguments[2]) != nullptr ? 0 : 1;
    }
  }
  std::puts("The simulation did not notice the fault.");
  return 1;
}
