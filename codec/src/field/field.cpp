#include "codec/src/field/field.h"

#include <isa-l/erasure_code.h>
#include <isa-l/gf_vect_mul.h>

#include <algorithm>
#include <array>

namespace regenfs::codec {
namespace {

constexpr int kUnits = kFieldSize - 1;
// The logarithm of 0 is so large that any sum with it lands among the zeros at the end of `exp`.
constexpr int kLogOfZero = 2 * kUnits;

struct Logarithms {
  std::array<std::uint16_t, kFieldSize> log{};
  std::array<Element, 2 * kLogOfZero + 1> exp{};
};

constexpr Logarithms kTables = [] {
  Logarithms tables;
  tables.log[0] = kLogOfZero;
  unsigned value = 1;
  for (int exponent = 0; exponent < kUnits; ++exponent) {
    tables.log[value] = static_cast<std::uint16_t>(exponent);
    tables.exp[exponent] = tables.exp[exponent + kUnits] = static_cast<Element>(value);
    value = times_x(value);
  }
  return tables;
}();

// Clears `column` in the rows from `first_row` on, except `pivot_row`.
void clear_column(Matrix& matrix, int pivot_row, int column, int first_row) {
  const Element scale = inverse(matrix.at(pivot_row, column));
  for (int row = first_row; row < matrix.rows(); ++row) {
    if (row == pivot_row) continue;
    add_scaled(matrix.row(row), multiply(matrix.at(row, column), scale), matrix.row(pivot_row));
  }
}

int first_nonzero(std::span<const Element> row) {
  return static_cast<int>(std::ranges::find_if(row, [](Element e) { return e != 0; }) -
                          row.begin());
}

}  // namespace

Element multiply(Element a, Element b) { return kTables.exp[kTables.log[a] + kTables.log[b]]; }

Element inverse(Element a) { return kTables.exp[kUnits - kTables.log[a]]; }

Element power(Element a, int exponent) {
  if (a == 0) return exponent == 0 ? 1 : 0;
  return kTables.exp[kTables.log[a] * exponent % kUnits];
}

void add_scaled(std::span<Element> target, Element factor, std::span<const Element> source) {
  constexpr std::size_t kShortestForIsal = 64;
  if (factor == 0) return;
  if (source.size() >= kShortestForIsal) {
    alignas(32) std::array<unsigned char, 32> table{};
    gf_vect_mul_init(factor, table.data());
    gf_vect_mad(static_cast<int>(source.size()), 1, 0, table.data(),
                const_cast<Element*>(source.data()), target.data());
    return;
  }
  const Element* products = &kTables.exp[kTables.log[factor]];
  for (std::size_t i = 0; i < source.size(); ++i) target[i] ^= products[kTables.log[source[i]]];
}

Matrix Matrix::select_columns(std::span<const int> columns) const {
  Matrix result(rows_, static_cast<int>(columns.size()));
  for (int i = 0; i < rows_; ++i) {
    for (int j = 0; j < result.columns_; ++j) result.at(i, j) = at(i, columns[j]);
  }
  return result;
}

Matrix Matrix::operator*(const Matrix& right) const {
  Matrix result(rows_, right.columns_);
  for (int i = 0; i < rows_; ++i) {
    for (int j = 0; j < columns_; ++j) add_scaled(result.row(i), at(i, j), right.row(j));
  }
  return result;
}

std::optional<Matrix> Matrix::inverted() const {
  Matrix work(rows_, 2 * rows_);
  for (int i = 0; i < rows_; ++i) {
    std::ranges::copy(row(i), work.row(i).begin());
    work.at(i, rows_ + i) = 1;
  }
  std::vector<int> pivots;
  for (int i = 0; i < rows_; ++i) {
    pivots.push_back(first_nonzero(work.row(i)));
    if (pivots[i] >= rows_) return std::nullopt;
    clear_column(work, i, pivots[i], 0);
  }
  Matrix result(rows_, rows_);
  for (int i = 0; i < rows_; ++i) {
    add_scaled(result.row(pivots[i]), inverse(work.at(i, pivots[i])), work.row(i).subspan(rows_));
  }
  return result;
}

bool has_independent_rows(Matrix matrix) {
  for (int row = 0; row < matrix.rows(); ++row) {
    const int pivot = first_nonzero(matrix.row(row));
    if (pivot == matrix.columns()) return false;
    clear_column(matrix, row, pivot, row + 1);
  }
  return true;
}

Matrix cauchy(int rows, int columns, int subfield_size) {
  Matrix result(rows, columns);
  std::ranges::fill(result.cells(), 1);
  const auto point = [&](int index) -> Element {
    return index == 0 ? 0 : power(2, (index - 1) * (kUnits / (subfield_size - 1)));
  };
  const auto distance = [&](int i, int j) -> Element { return point(i) ^ point(rows + j); };
  for (int i = 1; i < rows; ++i) {
    for (int j = 1; j < columns; ++j) {
      result.at(i, j) = multiply(multiply(distance(i, 0), distance(0, j)),
                                 inverse(multiply(distance(i, j), distance(0, 0))));
    }
  }
  return result;
}

Matrix mds_checks(int length, int parities, int subfield_size) {
  const Matrix generator = cauchy(parities, length - parities, subfield_size);
  Matrix checks(parities, length);
  for (int i = 0; i < parities; ++i) {
    std::ranges::copy(generator.row(i), checks.row(i).begin());
    checks.at(i, length - parities + i) = 1;
  }
  return checks;
}

}  // namespace regenfs::codec
