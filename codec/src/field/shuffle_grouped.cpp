// The AVX2 and NEON routine for a GroupedMatrix. It sums each group's inputs in registers and
// multiplies the sum at once, so a Clay code's uncoupled symbols are never stored.
#include "codec/src/field/kernel_shuffle.h"

#if defined(REGENFS_HAS_SHUFFLE_KERNEL)

#include "codec/src/field/shuffle_strips.h"

namespace regenfs::codec::shuffle {
namespace {

// The two common shapes of a group, a + 2b and a single input, have loops without branches.
enum class GroupShape { kOther, kPair, kSingle };

GroupShape shape_of(const ColumnGroup& group) {
  if (group.only_adds()) return GroupShape::kOther;
  if (group.inputs.size() == 2 && group.doubles_first) return GroupShape::kPair;
  if (group.inputs.size() == 1 && !group.doubles_first) return GroupShape::kSingle;
  return GroupShape::kOther;
}

// A group holds coefficients and not their tables, because a Clay code has a matrix for each of
// hundreds of planes, and their tables would crowd the symbols out of the cache.
struct PackedGroup {
  std::uint8_t inputs;
  bool doubles_first;
  bool only_adds;
  Element coefficients[kMaxRows];
};

// KernelCall::table holds this, and then a PackedGroup for each group, sorted by shape.
struct PackedOperands {
  // Indexes for KernelCall::slots: the inputs of each group in turn, then the outputs.
  std::uint8_t order[kMaxColumns + kMaxRows];
  // Where in `order` the groups of these shapes start.
  std::uint8_t first_pair;
  std::uint8_t first_single;
};

template <typename Packed>
void append_packed(ElementRow& table, const Packed& packed) {
  static_assert(alignof(Packed) == 1);
  const auto* bytes = reinterpret_cast<const std::uint8_t*>(&packed);
  table.insert(table.end(), bytes, bytes + sizeof(packed));
}

// kXorRows is 1 if the first row takes the sum of every group as it is, and otherwise 0.
template <int kRows, int kXorRows>
class GroupedStrips {
 public:
  static int operand(const KernelCall& call, int index) {
    return operands_in(call.table).order[index];
  }

  GroupedStrips(const std::uint8_t* table, std::uint8_t* const* inputs,
                std::uint8_t* const* outputs)
      : groups_(reinterpret_cast<const PackedGroup*>(table + sizeof(PackedOperands))),
        others_(inputs),
        pairs_(inputs + operands_in(table).first_pair),
        singles_(inputs + operands_in(table).first_single),
        outputs_(outputs) {}

  template <int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] void compute(std::size_t offset) const {
    // With "= {}", GCC would keep the sums in memory.
    Vector sums[kRows][kWidth];
#pragma GCC unroll 6
    for (int row = 0; row < kRows; ++row) {
#pragma GCC unroll 4
      for (int i = 0; i < kWidth; ++i) sums[row][i] = Vector{};
    }
    Vector data[kWidth];
    const PackedGroup* group = groups_;
    std::uint8_t* const* input = others_;
    for (; input != pairs_; ++group) {
      load_input(data, *input++ + offset, group->doubles_first);
      for (int left = group->inputs; left > 1; --left) add_input(data, *input++ + offset);
      if (group->only_adds) {
        add_to_rows<kRows>(sums, data, *group);
      } else {
        add_to_rows<kXorRows>(sums, data, *group);
      }
    }
    for (; input != singles_; ++group) {
      load_input(data, *input++ + offset, true);
      add_input(data, *input++ + offset);
      add_to_rows<kXorRows>(sums, data, *group);
    }
    for (; input != outputs_; ++group) {
      load_input(data, *input++ + offset, false);
      add_to_rows<kXorRows>(sums, data, *group);
    }
    store_strip(sums, outputs_, offset);
  }

 private:
  static const PackedOperands& operands_in(const std::uint8_t* table) {
    return *reinterpret_cast<const PackedOperands*>(table);
  }

  template <int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] static void load_input(Vector (&data)[kWidth],
                                                                 const std::uint8_t* in,
                                                                 bool doubles) {
    prefetch_after<kWidth>(in);
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) data[i] = load(in, i);
    if (!doubles) return;
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) data[i] = doubled(data[i]);
  }

  template <int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] static void add_input(Vector (&data)[kWidth],
                                                                const std::uint8_t* in) {
    prefetch_after<kWidth>(in);
#pragma GCC unroll 4
    for (int i = 0; i < kWidth; ++i) data[i] ^= load(in, i);
  }

  // Adds `data` as it is to the first kPlainRows rows, and its products to the others.
  template <int kPlainRows, int kWidth>
  [[REGENFS_SHUFFLE, gnu::always_inline]] static void add_to_rows(Vector (&sums)[kRows][kWidth],
                                                                  const Vector (&data)[kWidth],
                                                                  const PackedGroup& group) {
#pragma GCC unroll 6
    for (int row = 0; row < kPlainRows; ++row) {
#pragma GCC unroll 4
      for (int i = 0; i < kWidth; ++i) sums[row][i] = added(sums[row][i], data[i]);
    }
#pragma GCC unroll 2
    for (int half = 0; half < 2; ++half) {
      if constexpr (kPlainRows + 1 == kRows) {
        // One row needs each vector of nibbles only once, so they need not all be in registers.
        const Vector table = load_table(kProductTables[group.coefficients[kPlainRows]][half]);
#pragma GCC unroll 4
        for (int i = 0; i < kWidth; ++i) {
          sums[kPlainRows][i] =
              added(sums[kPlainRows][i], look_up(table, nibbles_of(data[i], half)));
        }
      } else if constexpr (kPlainRows < kRows) {
        Vector nibbles[kWidth];
#pragma GCC unroll 4
        for (int i = 0; i < kWidth; ++i) nibbles[i] = nibbles_of(data[i], half);
#pragma GCC unroll 6
        for (int row = kPlainRows; row < kRows; ++row) {
          const Vector table = load_table(kProductTables[group.coefficients[row]][half]);
#pragma GCC unroll 4
          for (int i = 0; i < kWidth; ++i) {
            sums[row][i] = added(sums[row][i], look_up(table, nibbles[i]));
          }
        }
      }
    }
  }

  const PackedGroup* groups_;
  std::uint8_t* const* others_;  // The inputs, by the shape of their group.
  std::uint8_t* const* pairs_;
  std::uint8_t* const* singles_;
  std::uint8_t* const* outputs_;
};

template <int... kRows>
KernelCall::Routine grouped_routine(const GroupedMatrix& matrix) {
  constexpr RoutineByRows kWithXorRow = {run_strips<kRows, GroupedStrips<kRows, 1>>...};
  constexpr RoutineByRows kWithoutXorRow = {run_strips<kRows, GroupedStrips<kRows, 0>>...};
  return (matrix.first_row_adds() ? kWithXorRow : kWithoutXorRow)[matrix.rows.size() - 1];
}

}  // namespace

Multiplier grouped_multiplier(GroupedMatrix matrix) {
  std::ranges::stable_sort(matrix.groups, {}, shape_of);
  PackedOperands operands{};
  std::uint8_t columns = 0;
  for (const ColumnGroup& group : matrix.groups) {
    for (const int column : group.inputs) operands.order[columns++] = column;
    if (shape_of(group) < GroupShape::kPair) operands.first_pair = columns;
    if (shape_of(group) < GroupShape::kSingle) operands.first_single = columns;
  }
  for (std::size_t i = 0; i < matrix.rows.size(); ++i) {
    operands.order[columns + i] = columns + matrix.rows[i];
  }

  ElementRow table;
  append_packed(table, operands);
  for (const ColumnGroup& group : matrix.groups) {
    PackedGroup packed{
        static_cast<std::uint8_t>(group.inputs.size()), group.doubles_first, group.only_adds(), {}};
    std::ranges::copy(group.coefficients, packed.coefficients);
    append_packed(table, packed);
  }
  return {grouped_routine<1, 2, 3, 4, 5, 6>(matrix), std::move(table)};
}

}  // namespace regenfs::codec::shuffle

#endif
