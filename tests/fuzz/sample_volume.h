// A small sound volume, of which each run of a fuzzer spoils a copy. The fuzzers mend checksums and
// seals themselves, so that their inputs reach the parsers and the code behind them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "fs/member/part.h"
#include "tests/simulation/harness/pool.h"

namespace regenfs::fuzz {

using simulation::SimulatedPool;

inline constexpr int kMembers = 3;

struct SampleVolume {
  SimulatedPool pool;  // Not closed cleanly, so opening it searches for the last commit.
  std::vector<member::PartHeader> frames;  // Oldest first. The last is a commit.
};

const SampleVolume& sample_volume();

// The numbers of the members whose bits are set.
std::vector<int> members_in(std::uint8_t mask);

// Inspects, mounts, reads, writes, scrubs and repairs. Any of them may be refused with StoreError
// or VolumeError; other exceptions get out, and are findings.
void use(SimulatedPool& pool);

// For LLVMFuzzerCustomMutator: mutates as usual, but now and then starts afresh from `sample`.
std::size_t mutate(ByteSpan buffer, std::size_t bytes, unsigned seed, ByteView sample);

}  // namespace regenfs::fuzz
