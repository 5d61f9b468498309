// One code's turn in `regenfs compare`: a scratch volume, a loss, the real repair, and the checks.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "fs/cli/study/sample_data.h"
#include "fs/cli/ui/console.h"
#include "fs/repair/record.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

// What the code's parameters alone would give for the data, with no headers, padding or metadata.
struct TrialBounds {
  std::uint64_t stored_bytes = 0;
  std::uint64_t transferred_bytes = 0;
  std::uint64_t disk_read_bytes = 0;
};

// All but `bounds` is measured.
struct TrialResult {
  std::shared_ptr<const codec::Code> code;
  std::uint64_t data_bytes = 0;
  std::uint64_t stored_bytes = 0;  // The length of all shards.
  std::vector<int> lost_members;
  repair::Record repair;     // For all the lost members together.
  double write_seconds = 0;  // To write and sync the rebuilt bytes to a plain file.
  TrialBounds bounds;
};

struct TrialSetup {
  const SampleData& data;
  std::filesystem::path folder;  // Each trial makes and deletes its own folder in it.
  int lose = 1;                  // From 1 to n - k.
  Console& console;
};

// About how much room a trial takes in its folder.
std::uint64_t trial_room_bytes(const codec::Code& code, std::uint64_t data_bytes, int lose);

// `title` heads the progress line. Throws if the user cancels, or if anything fails or differs.
TrialResult run_trial(const std::shared_ptr<const codec::Code>& code, const TrialSetup& setup,
                      const std::string& title);

}  // namespace regenfs::cli
