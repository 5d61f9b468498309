// The vector operations of the AVX2 and NEON kernels: all that differs between the two. A product
// is two byte shuffles, which look up each half of a byte in a table of 16 products.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "codec/src/field/field.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define REGENFS_SHUFFLE gnu::target("avx2")
#else
#include <arm_neon.h>
#define REGENFS_SHUFFLE
#endif

namespace regenfs::codec::shuffle {

using NibbleTable = std::array<std::uint8_t, 16>;
// One coefficient's products with every low nibble, and with every high nibble.
using ProductTables = std::array<NibbleTable, 2>;

alignas(64) inline constexpr auto kProductTables = [] {
  std::array<ProductTables, kFieldSize> tables{};
  for (unsigned coefficient = 0; coefficient < kFieldSize; ++coefficient) {
    unsigned product = coefficient;
    for (NibbleTable& table : tables[coefficient]) {
      for (unsigned bit = 1; bit < table.size(); bit *= 2, product = times_x(product)) {
        for (unsigned rest = 0; rest < bit; ++rest) table[bit + rest] = table[rest] ^ product;
      }
    }
  }
  return tables;
}();

#if defined(__x86_64__)

// Six outputs need all 16 registers. The asm statements keep the instructions in the order written;
// a compiler that reorders them runs out of registers, and moves the sums through memory.

using Vector [[gnu::vector_size(32)]] = std::uint8_t;

// How many vectors of each output fit the registers at once.
constexpr int strip_width(int rows) { return rows <= 2 ? 4 : 2; }

[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector load_table(const NibbleTable& table) {
  const __m128i half = _mm_loadu_si128(reinterpret_cast<const __m128i*>(table.data()));
  return Vector(_mm256_broadcastsi128_si256(half));
}

// The low (0) or high (1) half of each byte.
[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector nibbles_of(Vector bytes, int half) {
  Vector nibbles = half == 0 ? bytes & 15 : bytes >> 4;
  asm volatile("" : "+x"(nibbles));
  return nibbles;
}

[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector look_up(Vector table, Vector nibbles) {
  Vector products;
  asm volatile("vpshufb %2, %1, %0" : "=x"(products) : "x"(table), "x"(nibbles));
  return products;
}

[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector added(Vector sum, Vector term) {
  asm volatile("vpxor %2, %1, %0" : "=x"(sum) : "x"(sum), "x"(term));
  return sum;
}

#else

using Vector = uint8x16_t;

constexpr int strip_width(int rows) { return rows <= 4 ? 4 : 2; }

inline Vector load_table(const NibbleTable& table) { return vld1q_u8(table.data()); }
inline Vector nibbles_of(Vector bytes, int half) { return half == 0 ? bytes & 15 : bytes >> 4; }
inline Vector look_up(Vector table, Vector nibbles) { return vqtbl1q_u8(table, nibbles); }
inline Vector added(Vector sum, Vector term) { return sum ^ term; }

#endif

// Vector `index` from `start` on, at any alignment.
[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector load(const std::uint8_t* start, int index) {
  Vector bytes;
  std::memcpy(&bytes, start + index * sizeof(bytes), sizeof(bytes));
  return bytes;
}

// The product with 2, which needs no table.
[[REGENFS_SHUFFLE, gnu::always_inline]] inline Vector doubled(Vector bytes) {
  using Signed [[gnu::vector_size(sizeof(Vector))]] = std::int8_t;
  constexpr std::uint8_t kCarry = times_x(0x80);
  return (bytes + bytes) ^ (Vector(Signed(bytes) < 0) & kCarry);
}

}  // namespace regenfs::codec::shuffle
