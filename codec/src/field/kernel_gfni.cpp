// Kernels on the GFNI affine instruction. Multiplying by a constant is linear over GF(2), so each
// coefficient becomes an 8x8 bit matrix and each product one instruction. Every output stays in
// registers while all the inputs pass by once.
#include "codec/src/field/kernel.h"

#if defined(__x86_64__)

#include <immintrin.h>

#include <algorithm>
#include <array>
#include <cstring>

#define REGENFS_AVX512 gnu::target("gfni,avx512f,avx512bw")
#define REGENFS_AVX2 gnu::target("gfni,avx2")

namespace regenfs::codec {
namespace {

constexpr std::size_t kBitMatrixBytes = 8;

using BitMatrix = std::array<std::uint8_t, kBitMatrixBytes>;

constexpr auto kBitMatrices = [] {
  std::array<BitMatrix, kFieldSize> matrices{};
  for (unsigned coefficient = 0; coefficient < kFieldSize; ++coefficient) {
    unsigned product = coefficient;
    for (unsigned in = 0; in < 8; ++in, product = times_x(product)) {
      for (unsigned out = 0; out < 8; ++out) {
        matrices[coefficient][7 - out] |= ((product >> out) & 1U) << in;
      }
    }
  }
  return matrices;
}();

// The bit matrices, column by column.
ElementRow gfni_table(const Matrix& coefficients) {
  ElementRow table(coefficients.cells().size() * kBitMatrixBytes);
  auto end = table.begin();
  for (int column = 0; column < coefficients.columns(); ++column) {
    for (int row = 0; row < coefficients.rows(); ++row) {
      end = std::ranges::copy(kBitMatrices[coefficients.at(row, column)], end).out;
    }
  }
  return table;
}

std::int64_t bit_matrix(const std::uint8_t* table, int index) {
  std::int64_t bits = 0;
  std::memcpy(&bits, table + index * kBitMatrixBytes, kBitMatrixBytes);
  return bits;
}

// The empty asm keeps the matrix in a register. Some Clang releases encode the wrong address when
// they fold the broadcast into the affine instruction.
[[REGENFS_AVX512, gnu::always_inline]] inline __m512i broadcast_512(const std::uint8_t* table,
                                                                    int index) {
  __m512i matrix = _mm512_set1_epi64(bit_matrix(table, index));
  asm("" : "+v"(matrix));
  return matrix;
}

[[REGENFS_AVX2, gnu::always_inline]] inline __m256i broadcast_256(const std::uint8_t* table,
                                                                  int index) {
  __m256i matrix = _mm256_set1_epi64x(bit_matrix(table, index));
  asm("" : "+x"(matrix));
  return matrix;
}

// Adds kCount columns, from `first` on, to the sums. kPartial reads only the bytes of `mask`.
template <int kCount, bool kProducts, bool kPartial, int kRows, int kWidth>
[[REGENFS_AVX512, gnu::always_inline]] inline void add_columns_512(
    __m512i (&sums)[kRows][kWidth], const KernelCall& call, int first, std::uint8_t* const* buffers,
    std::size_t offset, __mmask64 mask) {
  constexpr std::size_t kBytes = sizeof(__m512i);
  __m512i data[kCount][kWidth];
#pragma GCC unroll 2
  for (int column = 0; column < kCount; ++column) {
    const std::uint8_t* in = buffers[call.slots[first + column]] + offset;
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) {
      data[column][i] =
          kPartial ? _mm512_maskz_loadu_epi8(mask, in) : _mm512_loadu_si512(in + i * kBytes);
      // With several rows, the arithmetic keeps the processor from reaching the next loads early.
      if constexpr (kRows > 1 && kWidth > 2) __builtin_prefetch(in + (kWidth + i) * kBytes);
    }
  }
#pragma GCC unroll 6
  for (int row = 0; row < kRows; ++row) {
    __m512i terms[kCount][kWidth];
#pragma GCC unroll 2
    for (int column = 0; column < kCount; ++column) {
      const __m512i matrix =
          kProducts ? broadcast_512(call.table, (first + column) * kRows + row) : __m512i{};
#pragma GCC unroll 4
      for (int i = 0; i < kWidth; ++i) {
        terms[column][i] =
            kProducts ? _mm512_gf2p8affine_epi64_epi8(data[column][i], matrix, 0) : data[column][i];
      }
    }
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) {
      constexpr int kXorOfThree = 0x96;
      sums[row][i] = kCount == 1 ? sums[row][i] ^ terms[0][i]
                                 : _mm512_ternarylogic_epi64(sums[row][i], terms[0][i],
                                                             terms[kCount - 1][i], kXorOfThree);
    }
  }
}

// Computes kWidth vectors of every output at `offset`.
template <int kRows, int kWidth, bool kProducts, bool kPartial>
[[REGENFS_AVX512, gnu::always_inline]] inline void strip_512(const KernelCall& call,
                                                             std::uint8_t* const* buffers,
                                                             std::size_t offset, __mmask64 mask) {
  constexpr std::size_t kBytes = sizeof(__m512i);
  constexpr int kUnrolledColumns = 20;
  __m512i sums[kRows][kWidth] = {};
  int column = 0;
  // Unrolled, each input has load instructions of its own, whose stride the prefetcher can learn.
  if constexpr (kRows <= 4 && kWidth > 2) {
#pragma GCC unroll 10
    for (; column < kUnrolledColumns; column += 2) {
      if (column + 2 > call.columns) break;
      add_columns_512<2, kProducts, kPartial>(sums, call, column, buffers, offset, mask);
    }
  }
  for (; column < call.columns; ++column) {
    add_columns_512<1, kProducts, kPartial>(sums, call, column, buffers, offset, mask);
  }
#pragma GCC unroll 8
  for (int row = 0; row < kRows; ++row) {
    std::uint8_t* out = buffers[call.slots[call.columns + row]] + offset;
#pragma GCC unroll 8
    for (int i = 0; i < kWidth; ++i) {
      if constexpr (kPartial) {
        _mm512_mask_storeu_epi8(out, mask, sums[row][i]);
      } else {
        _mm512_storeu_si512(out + i * kBytes, sums[row][i]);
      }
    }
  }
}

template <int kRows, bool kProducts = true>
[[REGENFS_AVX512]] void multiply_512(const KernelCall& shared, std::uint8_t* const* buffers,
                                     std::size_t bytes) {
  constexpr std::size_t kBytes = sizeof(__m512i);
  constexpr int kWidth = 4;
  const KernelCall call = shared;  // A copy that the stores cannot alias.
  std::size_t offset = 0;
  for (; offset + kWidth * kBytes <= bytes; offset += kWidth * kBytes) {
    strip_512<kRows, kWidth, kProducts, false>(call, buffers, offset, 0);
  }
  if (offset + 2 * kBytes <= bytes) {
    strip_512<kRows, 2, kProducts, false>(call, buffers, offset, 0);
    offset += 2 * kBytes;
  }
  for (; offset < bytes; offset += kBytes) {
    const __mmask64 mask = ~std::uint64_t{0} >> (kBytes - std::min(kBytes, bytes - offset));
    strip_512<kRows, 1, kProducts, true>(call, buffers, offset, mask);
  }
}

// Computes kWidth vectors of every output at `offset`, each of `bytes` bytes.
template <int kRows, int kWidth>
[[REGENFS_AVX2, gnu::always_inline]] inline void strip_256(const KernelCall& call,
                                                           std::uint8_t* const* buffers,
                                                           std::size_t offset, std::size_t bytes) {
  __m256i sums[kRows][kWidth] = {};
  for (int column = 0; column < call.columns; ++column) {
    const std::uint8_t* in = buffers[call.slots[column]] + offset;
    __m256i data[kWidth];
#pragma GCC unroll 8
    for (int i = 0; i < kWidth; ++i) {
      __m256i loaded = {};
      std::memcpy(&loaded, in + i * bytes, bytes);
      data[i] = loaded;
    }
#pragma GCC unroll 8
    for (int row = 0; row < kRows; ++row) {
      const __m256i matrix = broadcast_256(call.table, column * kRows + row);
#pragma GCC unroll 8
      for (int i = 0; i < kWidth; ++i) {
        sums[row][i] ^= _mm256_gf2p8affine_epi64_epi8(data[i], matrix, 0);
      }
    }
  }
#pragma GCC unroll 8
  for (int row = 0; row < kRows; ++row) {
    std::uint8_t* out = buffers[call.slots[call.columns + row]] + offset;
#pragma GCC unroll 8
    for (int i = 0; i < kWidth; ++i) {
      const __m256i sum = sums[row][i];
      std::memcpy(out + i * bytes, &sum, bytes);
    }
  }
}

template <int kRows>
[[REGENFS_AVX2]] void multiply_256(const KernelCall& shared, std::uint8_t* const* buffers,
                                   std::size_t bytes) {
  constexpr std::size_t kBytes = sizeof(__m256i);
  constexpr int kWidth = kRows <= 2 ? 4 : 2;
  const KernelCall call = shared;
  if (bytes < kBytes) {
    strip_256<kRows, 1>(call, buffers, 0, bytes);
    return;
  }
  std::size_t offset = 0;
  for (; offset + kWidth * kBytes <= bytes; offset += kWidth * kBytes) {
    strip_256<kRows, kWidth>(call, buffers, offset, kBytes);
  }
  // The last vector may overlap the one before it, which rewrites the same bytes.
  for (; offset < bytes; offset += kBytes) {
    strip_256<kRows, 1>(call, buffers, std::min(offset, bytes - kBytes), kBytes);
  }
}

constexpr RoutineByRows kMultiply512 = {multiply_512<1>, multiply_512<2>, multiply_512<3>,
                                        multiply_512<4>, multiply_512<5>, multiply_512<6>};
constexpr RoutineByRows kMultiply256 = {multiply_256<1>, multiply_256<2>, multiply_256<3>,
                                        multiply_256<4>, multiply_256<5>, multiply_256<6>};

template <const RoutineByRows& kRoutines>
Multiplier gfni_multiplier(const Matrix& coefficients) {
  return {kRoutines[coefficients.rows() - 1], gfni_table(coefficients)};
}

}  // namespace

KernelRoutines gfni_avx2_routines() {
  return {gfni_multiplier<kMultiply256>, portable_add(), Products::kCheap};
}

KernelRoutines gfni_avx512_routines() {
  return {gfni_multiplier<kMultiply512>, multiply_512<1, false>, Products::kCheap};
}

}  // namespace regenfs::codec

#endif
