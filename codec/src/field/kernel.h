// The routines that multiply a few buffers by a small matrix.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "codec/src/field/field.h"
#include "regenfs/codec.h"

namespace regenfs::codec {

inline constexpr int kMaxRows = 6;
inline constexpr int kMaxColumns = 32;

// One use of a routine. Its operands are buffers[slots[i]]: `columns` inputs, then `rows` outputs.
struct KernelCall {
  // Outputs must not overlap inputs. Any length and alignment will do.
  using Routine = void (*)(const KernelCall& call, std::uint8_t* const* buffers, std::size_t bytes);

  Routine routine = nullptr;
  const std::uint32_t* slots = nullptr;
  const std::uint8_t* table = nullptr;
  int rows = 0;
  int columns = 0;
};

using RoutineByRows = std::array<KernelCall::Routine, kMaxRows>;

// What a KernelCall needs in order to multiply by one matrix.
struct Multiplier {
  KernelCall::Routine routine = nullptr;
  ElementRow table;  // The coefficients, in the form that the routine reads.
};

// What a product costs in a kernel, which decides how a program is best cut into steps.
enum class Products {
  kCostly,   // Every coefficient of a step takes several instructions.
  kGrouped,  // The same, but only for the products that column_groups.h leaves.
  kCheap,    // Little more than a load, which makes wider steps worthwhile.
};

struct KernelRoutines {
  Multiplier (*multiplier)(const Matrix& coefficients);
  // For one row of ones, or of no columns; needs no table. Null to use `multiplier` for those too.
  KernelCall::Routine add;
  Products products;
};

// Throws CodeError if this processor cannot run the kernel.
KernelRoutines routines_of(Kernel kernel);
Kernel fastest_kernel();

#if defined(__x86_64__)
KernelRoutines gfni_avx2_routines();
KernelRoutines gfni_avx512_routines();
#endif

// The XOR routine for processors without AVX-512.
KernelCall::Routine portable_add();

}  // namespace regenfs::codec
