// One damaged copy of a built volume, taken through repair, salvage and scrub.
//
// It must end healthy and consistent, give no wrong byte, and have every difference from the model
// in its report. It must not pass by reporting too much, either: what could be read before must
// stay whole and unreported, and other files may be named only in proportion to the pages that are
// lost.
#pragma once

#include <cstdint>
#include <memory>

#include "tests/simulation/harness/built_volume.h"

namespace regenfs::simulation {

// This many seeds in a row damage copies of one volume.
inline constexpr std::uint64_t kTrialsPerVolume = 50;

struct SalvageTally {
  std::uint64_t volumes = 0;
  std::uint64_t with_losses = 0;
  std::uint64_t with_lost_pages = 0;
  std::uint64_t rolled_back = 0;
  // After a crash, a last commit that is destroyed cannot be told from one that was never written.
  std::uint64_t taken_for_torn = 0;
  std::uint64_t unnoticed = 0;  // Those of them that left no trace for a warning.
  std::uint64_t crashes_in_salvage = 0;
  std::uint64_t files = 0;
  std::uint64_t files_differing = 0;
  std::uint64_t files_named_but_whole = 0;
};

class SalvageTrials {
 public:
  // Throws BrokenPromise.
  void run(std::uint64_t seed);
  const SalvageTally& tally() const { return tally_; }

 private:
  std::unique_ptr<BuiltVolume> built_;
  std::uint64_t built_seed_ = 0;
  SalvageTally tally_;
};

}  // namespace regenfs::simulation
