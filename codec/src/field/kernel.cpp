#include "codec/src/field/kernel.h"

#include <fmt/format.h>
#include <isa-l/erasure_code.h>

#include <array>
#include <cstring>

#include "codec/src/field/kernel_shuffle.h"

namespace regenfs::codec {
namespace {

void reference_multiply(const KernelCall& call, std::uint8_t* const* buffers, std::size_t bytes) {
  for (int row = 0; row < call.rows; ++row) {
    std::uint8_t* out = buffers[call.slots[call.columns + row]];
    std::memset(out, 0, bytes);
    for (int column = 0; column < call.columns; ++column) {
      const Element coefficient = call.table[row * call.columns + column];
      const std::uint8_t* in = buffers[call.slots[column]];
      for (std::size_t i = 0; i < bytes; ++i) out[i] ^= multiply(coefficient, in[i]);
    }
  }
}

Multiplier reference_multiplier(const Matrix& coefficients) {
  return {reference_multiply, {coefficients.cells().begin(), coefficients.cells().end()}};
}

void isal_multiply(const KernelCall& call, std::uint8_t* const* buffers, std::size_t bytes) {
  std::array<std::uint8_t*, kMaxColumns + kMaxRows> operands;
  for (int i = 0; i < call.columns + call.rows; ++i) operands[i] = buffers[call.slots[i]];
  ec_encode_data(static_cast<int>(bytes), call.columns, call.rows,
                 const_cast<std::uint8_t*>(call.table), operands.data(), &operands[call.columns]);
}

Multiplier isal_multiplier(const Matrix& coefficients) {
  constexpr std::size_t kBytesPerCoefficient = 32;
  ElementRow cells(coefficients.cells().begin(), coefficients.cells().end());
  ElementRow table(cells.size() * kBytesPerCoefficient);
  ec_init_tables(coefficients.columns(), coefficients.rows(), cells.data(), table.data());
  return {isal_multiply, std::move(table)};
}

// Sums whole runs of kCount words from `offset` on, and returns where it stopped.
template <typename Word, std::size_t kCount>
[[gnu::always_inline]] inline std::size_t add_words(const KernelCall& call,
                                                    std::uint8_t* const* buffers,
                                                    std::size_t offset, std::size_t bytes) {
  const int columns = call.columns;
  const std::uint32_t* slots = call.slots;
  std::uint8_t* out = buffers[slots[columns]];
  for (; offset + kCount * sizeof(Word) <= bytes; offset += kCount * sizeof(Word)) {
    Word sums[kCount] = {};
    for (int column = 0; column < columns; ++column) {
      const std::uint8_t* in = buffers[slots[column]] + offset;
#pragma GCC unroll 4
      for (std::size_t i = 0; i < kCount; ++i) {
        Word word;
        std::memcpy(&word, in + i * sizeof(Word), sizeof(Word));
        sums[i] ^= word;
      }
    }
#pragma GCC unroll 4
    for (std::size_t i = 0; i < kCount; ++i) {
      const Word word = sums[i];
      std::memcpy(out + offset + i * sizeof(Word), &word, sizeof(Word));
    }
  }
  return offset;
}

template <typename Vector>
[[gnu::always_inline]] inline void add_buffers(const KernelCall& call, std::uint8_t* const* buffers,
                                               std::size_t bytes) {
  std::size_t offset = add_words<Vector, 4>(call, buffers, 0, bytes);
  offset = add_words<std::uint64_t, 1>(call, buffers, offset, bytes);
  add_words<std::uint8_t, 1>(call, buffers, offset, bytes);
}

void add_128(const KernelCall& call, std::uint8_t* const* buffers, std::size_t bytes) {
  using Vector [[gnu::vector_size(16)]] = std::uint64_t;
  add_buffers<Vector>(call, buffers, bytes);
}

#if defined(__x86_64__)
[[gnu::target("avx2")]] void add_256(const KernelCall& call, std::uint8_t* const* buffers,
                                     std::size_t bytes) {
  using Vector [[gnu::vector_size(32)]] = std::uint64_t;
  add_buffers<Vector>(call, buffers, bytes);
}
#endif

bool is_supported(Kernel kernel) {
#if defined(__x86_64__)
  if (kernel == Kernel::kAvx2) return __builtin_cpu_supports("avx2");
  if (kernel == Kernel::kGfniAvx2) {
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx2");
  }
  if (kernel == Kernel::kGfniAvx512) {
    return __builtin_cpu_supports("gfni") && __builtin_cpu_supports("avx512bw");
  }
#elif defined(__aarch64__)
  if (kernel == Kernel::kNeon) return true;
#endif
  return kernel == Kernel::kReference || kernel == Kernel::kIsal;
}

}  // namespace

KernelCall::Routine portable_add() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2")) return add_256;
#endif
  return add_128;
}

std::vector<Kernel> supported_kernels() {
  std::vector<Kernel> kernels;
  for (const Kernel kernel : {Kernel::kReference, Kernel::kIsal, Kernel::kNeon, Kernel::kAvx2,
                              Kernel::kGfniAvx2, Kernel::kGfniAvx512}) {
    if (is_supported(kernel)) kernels.push_back(kernel);
  }
  return kernels;
}

Kernel fastest_kernel() { return supported_kernels().back(); }

std::string_view kernel_name(Kernel kernel) {
  switch (kernel) {
    case Kernel::kReference:
      return "reference";
    case Kernel::kIsal:
      return "isa-l";
    case Kernel::kNeon:
      return "neon";
    case Kernel::kAvx2:
      return "avx2";
    case Kernel::kGfniAvx2:
      return "gfni-avx2";
    case Kernel::kGfniAvx512:
      return "gfni-avx512";
  }
  return "unknown";
}

KernelRoutines routines_of(Kernel kernel) {
  if (!is_supported(kernel)) {
    throw CodeError(fmt::format("this processor cannot run the {} kernel; use {}",
                                kernel_name(kernel), kernel_name(fastest_kernel())));
  }
#if defined(__x86_64__)
  if (kernel == Kernel::kGfniAvx2) return gfni_avx2_routines();
  if (kernel == Kernel::kGfniAvx512) return gfni_avx512_routines();
  if (kernel == Kernel::kAvx2) return shuffle::routines();
#elif defined(__aarch64__)
  if (kernel == Kernel::kNeon) return shuffle::routines();
#endif
  if (kernel == Kernel::kIsal) return {isal_multiplier, portable_add(), Products::kCostly};
  return {reference_multiplier, nullptr, Products::kCostly};
}

}  // namespace regenfs::codec
