// What a set of disks would hold with a given code, and how long a rebuild would take on them.
// docs/width.md states the model.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "fs/cli/study/loss_model.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

struct DiskSpeed {
  double bytes_per_second = 100e6;
  double seek_seconds = 0.008;
};

// The rebuild is that of the largest member of a full volume.
struct WidthEstimate {
  std::shared_ptr<const codec::Code> code;
  int spare = 0;  // With none, the rebuild goes onto one new disk. Otherwise it is spread.
  std::uint64_t capacity_bytes = 0;
  std::uint64_t rebuilt_bytes = 0;
  std::uint64_t transferred_bytes = 0;
  double rebuild_seconds = 0;
  double decode_rebuild_seconds = 0;  // If every frame is decoded, as when a helper is missing too.
  std::optional<LossChance> yearly_loss;

  double rebuilt_bytes_per_second() const {
    return static_cast<double>(rebuilt_bytes) / rebuild_seconds;
  }
};

// There must be at least n + `spare` sizes, none of them 0.
WidthEstimate estimate_width(std::shared_ptr<const codec::Code> code,
                             std::vector<std::uint64_t> sizes, int spare, DiskSpeed speed);
// For `members` disks that all rebuild as the largest does.
LossChance estimate_loss(const WidthEstimate& width, int members, const DiskRisks& risks);

}  // namespace regenfs::cli
