// Scalars, rows and matrices over GF(2^8) with the polynomial 0x11d, for building plans.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace regenfs::codec {

using Element = std::uint8_t;
using ElementRow = std::vector<Element>;

inline constexpr int kFieldSize = 256;

constexpr unsigned times_x(unsigned a) { return (a << 1U) ^ ((a & 0x80U) != 0 ? 0x11dU : 0U); }

Element multiply(Element a, Element b);
Element inverse(Element a);  // a must not be 0.
Element power(Element a, int exponent);

// target += factor * source. The target is at least as long as the source.
void add_scaled(std::span<Element> target, Element factor, std::span<const Element> source);

class Matrix {
 public:
  Matrix() = default;
  Matrix(int rows, int columns)
      : rows_(rows), columns_(columns), cells_(static_cast<std::size_t>(rows) * columns) {}

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  Element& at(int row, int column) { return cells_[start(row) + column]; }
  Element at(int row, int column) const { return cells_[start(row) + column]; }
  std::span<Element> row(int row) { return std::span(cells_).subspan(start(row), columns_); }
  std::span<const Element> row(int row) const {
    return std::span(cells_).subspan(start(row), columns_);
  }
  std::span<Element> cells() { return cells_; }
  std::span<const Element> cells() const { return cells_; }

  Matrix select_columns(std::span<const int> columns) const;
  Matrix operator*(const Matrix& right) const;
  std::optional<Matrix> inverted() const;

 private:
  std::size_t start(int row) const { return static_cast<std::size_t>(row) * columns_; }

  int rows_ = 0;
  int columns_ = 0;
  ElementRow cells_;
};

bool has_independent_rows(Matrix matrix);

// A Cauchy matrix scaled so that its first row and column are all ones. Every square submatrix is
// invertible. With more than one row and column, rows + columns must not exceed `subfield_size`
// (4, 16 or 256), and the entries lie in that subfield.
Matrix cauchy(int rows, int columns, int subfield_size = kFieldSize);

// The parity checks [cauchy | I] of a systematic MDS code.
Matrix mds_checks(int length, int parities, int subfield_size = kFieldSize);

}  // namespace regenfs::codec
