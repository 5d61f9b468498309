// The kernel for processors without GFNI: AVX2 on x86-64, and NEON on arm64.
#pragma once

#include "codec/src/field/column_groups.h"
#include "codec/src/field/kernel.h"

#if defined(__x86_64__) || defined(__aarch64__)
#define REGENFS_HAS_SHUFFLE_KERNEL

namespace regenfs::codec::shuffle {

KernelRoutines routines();

// The two ways to multiply, between which routines() chooses for each matrix.
Multiplier dense_multiplier(const Matrix& coefficients);  // Needs at least one column.
Multiplier grouped_multiplier(GroupedMatrix matrix);

}  // namespace regenfs::codec::shuffle

#endif
