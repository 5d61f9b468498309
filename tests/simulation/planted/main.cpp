// simulate_FAULT KIND FINDING: runs histories of one kind until one breaks a promise, and exits
// with 0 only if that happens soon and the complaint has the words FINDING. KIND is the number
// of a HistoryKind, "pool" and that of a PoolHistory, or "threads".
#include <cstdio>
#include <cstring>
#include <string>

#include "tests/simulation/harness/histories.h"
#include "tests/simulation/harness/pool_histories.h"
#include "tests/simulation/harness/thread_history.h"

int main(int count, char** arguments) {
  using namespace regenfs::simulation;
  constexpr std::uint64_t kMaxRounds = 40;
  constexpr std::uint64_t kThinning = 7;
  if (count != 3) return 2;
  const std::string name = arguments[1];
  const int kind = name == "threads" ? 0 : std::stoi(name.substr(name.find_first_of("0123456789")));
  Tally tally;
  for (std::uint64_t round = 0; round < kMaxRounds; ++round) {
    try {
      if (name == "threads") {
        run_thread_history(round, tally);
      } else if (name.starts_with("pool")) {
        run_pool_history(seed_of(static_cast<PoolHistory>(kind), round), tally, kThinning);
      } else {
        run_history(seed_of(static_cast<HistoryKind>(kind), round), tally);
      }
    } catch (const BrokenPromise& broken) {
      std::puts(broken.what());
      return std::strstr(broken.what(), arguments[2]) != nullptr ? 0 : 1;
    }
  }
  std::puts("The simulation did not notice the fault.");
  return 1;
}
