#include "codec/src/field/column_groups.h"

#include <algorithm>
#include <numeric>

namespace regenfs::codec {
namespace {

constexpr int kInstructionsToDouble = 4;

// Three split the bytes into nibbles, and each product is two shuffles and two XORs.
int instructions_to_multiply(int rows) { return rows == 0 ? 0 : 3 + 4 * rows; }

std::vector<int> rows_with_most_ones_first(const Matrix& matrix) {
  std::vector<int> rows(matrix.rows());
  std::iota(rows.begin(), rows.end(), 0);
  const auto ones = [&](int row) { return std::ranges::count(matrix.row(row), 1); };
  std::iter_swap(rows.begin(), std::ranges::max_element(rows, {}, ones));
  return rows;
}

std::vector<ColumnGroup> equal_columns(const Matrix& matrix, const std::vector<int>& rows) {
  std::vector<ColumnGroup> groups;
  ElementRow cells(rows.size());
  for (int column = 0; column < matrix.columns(); ++column) {
    std::ranges::transform(rows, cells.begin(), [&](int row) { return matrix.at(row, column); });
    const auto equal = std::ranges::find(groups, cells, &ColumnGroup::coefficients);
    if (equal == groups.end()) {
      groups.push_back({{column}, false, cells});
    } else {
      equal->inputs.push_back(column);
    }
  }
  return groups;
}

// Moves each lone input into the group whose column is half its own. Without such a group, the
// input is still doubled if that leaves a 1 in the first row.
void absorb_doubles(std::vector<ColumnGroup>& groups) {
  const Element one_half = inverse(2);
  ElementRow halved;
  for (ColumnGroup& lone : groups) {
    if (lone.inputs.size() != 1 || lone.coefficients[0] == 1) continue;
    halved = lone.coefficients;
    for (Element& cell : halved) cell = multiply(cell, one_half);
    const auto half = std::ranges::find_if(groups, [&](const ColumnGroup& other) {
      return &other != &lone && !other.inputs.empty() && !other.doubles_first &&
             other.coefficients == halved;
    });
    if (half != groups.end()) {
      half->inputs.insert(half->inputs.begin(), lone.inputs[0]);
      half->doubles_first = true;
      lone.inputs.clear();
    } else if (halved[0] == 1) {
      lone.coefficients = halved;
      lone.doubles_first = true;
    }
  }
  std::erase_if(groups, [](const ColumnGroup& group) { return group.inputs.empty(); });
}

}  // namespace

bool ColumnGroup::only_adds() const {
  return std::ranges::all_of(coefficients, [](Element cell) { return cell == 1; });
}

bool GroupedMatrix::first_row_adds() const {
  return std::ranges::all_of(groups, [](const ColumnGroup& g) { return g.coefficients[0] == 1; });
}

int GroupedMatrix::instructions() const {
  const int height = static_cast<int>(rows.size());
  const int xor_rows = first_row_adds() ? 1 : 0;
  int count = 0;
  for (const ColumnGroup& group : groups) {
    count += static_cast<int>(group.inputs.size()) - 1;
    if (group.doubles_first) count += kInstructionsToDouble;
    count += group.only_adds() ? height : xor_rows + instructions_to_multiply(height - xor_rows);
  }
  return count;
}

int ungrouped_instructions(const Matrix& matrix) {
  return matrix.columns() * instructions_to_multiply(matrix.rows());
}

GroupedMatrix group_columns(const Matrix& matrix) {
  GroupedMatrix grouped{rows_with_most_ones_first(matrix), {}};
  grouped.groups = equal_columns(matrix, grouped.rows);
  absorb_doubles(grouped.groups);
  return grouped;
}

}  // namespace regenfs::codec
