#include "regenfs/study.h"

namespace regenfs::codec {

// Byte positions do not mix. So if input j is 1 at position j and 0 elsewhere, output i is row i.
std::vector<std::uint8_t> plan_matrix(const Plan& plan) {
  const std::size_t columns = plan.inputs().size();
  const std::size_t rows = plan.outputs().size();
  std::vector<std::uint8_t> matrix(rows * columns);
  if (matrix.empty()) return matrix;
  // Every input is a window on the same bytes.
  std::vector<std::uint8_t> lone_one(2 * columns);
  lone_one[columns] = 1;
  std::vector<const std::uint8_t*> in(columns);
  for (std::size_t j = 0; j < columns; ++j) in[j] = &lone_one[columns - j];
  std::vector<std::uint8_t*> out(rows);
  for (std::size_t i = 0; i < rows; ++i) out[i] = &matrix[i * columns];
  plan.run(in, out, columns);
  return matrix;
}

}  // namespace regenfs::codec
