#include "codec/src/field/kernel_shuffle.h"

#if defined(REGENFS_HAS_SHUFFLE_KERNEL)

namespace regenfs::codec::shuffle {
namespace {

// The dense routine has less overhead, so grouping must save a fair share of the instructions.
Multiplier cheaper_multiplier(const Matrix& coefficients) {
  constexpr double kLeastSaving = 0.15;
  GroupedMatrix grouped = group_columns(coefficients);
  if (grouped.instructions() > (1 - kLeastSaving) * ungrouped_instructions(coefficients)) {
    return dense_multiplier(coefficients);
  }
  return grouped_multiplier(std::move(grouped));
}

}  // namespace

KernelRoutines routines() { return {cheaper_multiplier, portable_add(), Products::kGrouped}; }

}  // namespace regenfs::codec::shuffle

#endif
