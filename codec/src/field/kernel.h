// The routines that multiply a few buffers by a small matrix.
#pragma once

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

struct KernelRoutines {
  // Expands coefficients into the form of KernelCall::table.
  ElementRow (*make_table)(const Matrix& coefficients);
  KernelCall::Routine (*multiply)(int rows);
  // For one row of ones, or of no columns; needs no table. Null to use `multiply` for those too.
  KernelCall::Routine add;
  // Whether a product costs little more than a load, which makes wider steps worthwhile.
  bool cheap_products;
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
