// Damage that goes past what the code covers, but leaves k members with their labels.
#pragma once

#include <string>

#include "tests/simulation/harness/built_volume.h"

namespace regenfs::simulation {

struct HeavyDamage {
  std::string description;
  bool may_hit_last_commit = false;  // Or any frame after it.
};

// `pool` is a copy of the built volume's.
HeavyDamage damage_heavily(const BuiltVolume& built, SimulatedPool& pool, SeededRandom& random);

}  // namespace regenfs::simulation
