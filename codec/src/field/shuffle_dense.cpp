// The AVX2 and NEON routine for a matrix without structure: one product for each coefficient.
#include "codec/src/field/kernel_shuffle.h"

#if defined(REGENFS_HAS_SHUFFLE_KERNEL)

#include "codec/src/field/shuffle_strips.h"

namespace regenfs::codec::shuffle {
namespace {

// KernelCall::table holds the ProductTables of the coefficients, column by column.
template <int kRows>
class DenseStrips {
 public:
  static int operand(const KernelCall& /*call*/, int index) { return index; }

  DenseStrips(const std::uint8_t* table, std::uint8_t* const* inputs, std::uint8_t* const* outputs)
      : tables_(reinterpret_cast<const ProductTables*>(table)),
        inputs_(inputs),
        outputs_(outputs) {}

  template <int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] void compute(std::size_t offset) const {
    Vector sums[kRows][kWidth];
    const ProductTables* tables = tables_;
    add_column<true>(sums, *inputs_ + offset, tables);
    for (std::uint8_t* const* input = inputs_ + 1; input != outputs_; ++input) {
      tables += kRows;
      add_column<false>(sums, *input + offset, tables);
    }
    store_strip(sums, outputs_, offset);
  }

 private:
  // The first column sets the sums, and the others add to them.
  template <bool kIsFirst, int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] static void add_column(Vector (&sums)[kRows][kWidth],
                                                                 const std::uint8_t* in,
                                                                 const ProductTables* tables) {
    prefetch_after<kWidth>(in);
#pragma GCC unroll 2
    for (int half = 0; half < 2; ++half) {
      asm volatile("" : "+r"(in));  // Loads the input again for each half, to save registers.
      Vector nibbles[kWidth];
#pragma GCC unroll 4
      for (int i = 0; i < kWidth; ++i) nibbles[i] = nibbles_of(load(in, i), half);
#pragma GCC unroll 6
      for (int row = 0; row < kRows; ++row) {
        const Vector table = load_table(tables[row][half]);
#pragma GCC unroll 4
        for (int i = 0; i < kWidth; ++i) {
          const Vector products = look_up(table, nibbles[i]);
          sums[row][i] = kIsFirst && half == 0 ? products : added(sums[row][i], products);
        }
      }
    }
  }

  const ProductTables* tables_;
  std::uint8_t* const* inputs_;
  std::uint8_t* const* outputs_;
};

template <int... kRows>
constexpr RoutineByRows kDenseRoutines = {run_strips<kRows, DenseStrips<kRows>>...};

}  // namespace

Multiplier dense_multiplier(const Matrix& coefficients) {
  ElementRow table;
  table.reserve(coefficients.cells().size() * sizeof(ProductTables));
  for (int column = 0; column < coefficients.columns(); ++column) {
    for (int row = 0; row < coefficients.rows(); ++row) {
      for (const NibbleTable& half : kProductTables[coefficients.at(row, column)]) {
        table.insert(table.end(), half.begin(), half.end());
      }
    }
  }
  return {kDenseRoutines<1, 2, 3, 4, 5, 6>[coefficients.rows() - 1], std::move(table)};
}

}  // namespace regenfs::codec::shuffle

#endif
