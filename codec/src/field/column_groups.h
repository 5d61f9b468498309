// Rewrites a matrix so that it needs fewer products, for kernels in which a product costs several
// times as much as an XOR.
//
// Inputs whose columns are equal are added first, and their sum is multiplied once. An input whose
// column is twice another's joins that sum too, because doubling is cheap. The first rule covers
// the outer checks of layered codes, and the second the coupled pairs C + 2 C* of Clay codes.
#pragma once

#include <vector>

#include "codec/src/field/field.h"

namespace regenfs::codec {

// Adds coefficients[row] * (the sum of the inputs) to each row.
struct ColumnGroup {
  std::vector<int> inputs;     // Columns of the matrix; at least one.
  bool doubles_first = false;  // Whether inputs[0] counts twice in the sum.
  ElementRow coefficients;

  // Whether every row takes the sum as it is.
  bool only_adds() const;
};

struct GroupedMatrix {
  std::vector<int> rows;  // The matrix's rows in the order of the groups' coefficients.
  std::vector<ColumnGroup> groups;

  // Whether the first row takes every group's sum as it is.
  bool first_row_adds() const;
  // About how many vector instructions the arithmetic takes, for one vector of each input.
  int instructions() const;
};

// Each column is in exactly one group. The row with the most ones comes first.
GroupedMatrix group_columns(const Matrix& matrix);

// What GroupedMatrix::instructions() would be with one product for each coefficient.
int ungrouped_instructions(const Matrix& matrix);

}  // namespace regenfs::codec
