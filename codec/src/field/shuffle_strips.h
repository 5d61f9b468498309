// Walks the buffers of an AVX2 or NEON call in strips. A strip is a few vectors of every operand,
// and its outputs stay in registers while all its inputs pass by once.
#pragma once

#include <algorithm>
#include <array>

#include "codec/src/field/kernel.h"
#include "codec/src/field/shuffle_vectors.h"

namespace regenfs::codec::shuffle {

// A step has more streams than the processor's own prefetcher follows well.
template <int kWidth>
[[gnu::always_inline]] inline void prefetch_after(const std::uint8_t* strip) {
  constexpr std::size_t kAheadBytes = 256;
  constexpr std::size_t kCacheLineBytes = 64;
#pragma GCC unroll 2
  for (std::size_t at = 0; at < kWidth * sizeof(Vector); at += kCacheLineBytes) {
    __builtin_prefetch(strip + kAheadBytes + at);
  }
}

template <int kRows, int kWidth>
[[REGENFS_SHUFFLE, gnu::always_inline]] inline void store_strip(const Vector (&sums)[kRows][kWidth],
                                                                std::uint8_t* const* outputs,
                                                                std::size_t offset) {
#pragma GCC unroll 6
  for (int row = 0; row < kRows; ++row) {
    std::uint8_t* out = outputs[row] + offset;
    prefetch_after<kWidth>(out);
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) {
      const Vector sum = sums[row][i];
      std::memcpy(out + i * sizeof(sum), &sum, sizeof(sum));
    }
  }
}

// Runs a call on buffers shorter than a vector, through copies that have a vector's length.
inline void run_padded(const KernelCall& call, std::uint8_t* const* buffers, std::size_t bytes) {
  constexpr int kMaxOperands = kMaxColumns + kMaxRows;
  std::uint8_t copies[kMaxOperands][sizeof(Vector)] = {};
  std::array<std::uint8_t*, kMaxOperands> operands{};
  std::array<std::uint32_t, kMaxOperands> slots{};
  for (int i = 0; i < call.columns + call.rows; ++i) {
    if (i < call.columns) std::copy_n(buffers[call.slots[i]], bytes, copies[i]);
    operands[i] = copies[i];
    slots[i] = i;
  }
  KernelCall padded = call;
  padded.slots = slots.data();
  call.routine(padded, operands.data(), sizeof(Vector));
  for (int i = call.columns; i < call.columns + call.rows; ++i) {
    std::copy_n(copies[i], bytes, buffers[call.slots[i]]);
  }
}

// A KernelCall::Routine. Strips::operand(call, i) says which of the call's slots comes i-th among
// the buffers that `Strips` is built with, and compute<kWidth>(offset) computes one strip.
template <int kRows, typename Strips>
[[REGENFS_SHUFFLE]] void run_strips(const KernelCall& call, std::uint8_t* const* buffers,
                                    std::size_t bytes) {
  constexpr int kWidth = strip_width(kRows);
  if (bytes < sizeof(Vector)) {
    run_padded(call, buffers, bytes);
    return;
  }
  if (call.columns < 1) __builtin_unreachable();  // Or GCC 14 takes `operands` for unset.
  std::array<std::uint8_t*, kMaxColumns + kRows> operands;
  for (int i = 0; i < call.columns + kRows; ++i) {
    operands[i] = buffers[call.slots[Strips::operand(call, i)]];
    asm("");  // GCC would vectorize this short loop, which makes it slower.
  }
  const Strips strips(call.table, operands.data(), &operands[call.columns]);
  std::size_t offset = 0;
  for (; offset + kWidth * sizeof(Vector) <= bytes; offset += kWidth * sizeof(Vector)) {
    strips.template compute<kWidth>(offset);
  }
  // The last vector may overlap the one before it, which rewrites the same bytes.
  for (; offset < bytes; offset += sizeof(Vector)) {
    strips.template compute<1>(std::min(offset, bytes - sizeof(Vector)));
  }
}

}  // namespace regenfs::codec::shuffle
