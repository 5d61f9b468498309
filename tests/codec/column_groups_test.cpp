// The products that the AVX2 and NEON kernels avoid. plan_test.cpp checks the bytes that they give.
#include "codec/src/field/column_groups.h"

#include <gmock/gmock.h>

#include "codec/src/constructions/clay_grid.h"
#include "codec/src/executor/schedule.h"
#include "codec/src/solver/solver.h"
#include "tests/codec/codeword.h"

namespace regenfs::test {
namespace {

using testing::ElementsAre;
using testing::FieldsAre;

codec::GroupedMatrix groups_of(int rows, const codec::ElementRow& cells) {
  codec::Matrix matrix(rows, static_cast<int>(cells.size()) / rows);
  std::ranges::copy(cells, matrix.cells().begin());
  return codec::group_columns(matrix);
}

TEST(ColumnGroups, JoinEqualColumns) {
  EXPECT_THAT(groups_of(1, {7, 1, 7, 1, 9}).groups,
              ElementsAre(FieldsAre(ElementsAre(0, 2), false, ElementsAre(7)),
                          FieldsAre(ElementsAre(1, 3), false, ElementsAre(1)),
                          FieldsAre(ElementsAre(4), false, ElementsAre(9))));
}

TEST(ColumnGroups, DoubleAtMostOneInputEach) {
  EXPECT_THAT(groups_of(2, {3, 6, 12, 5, 10, 20}).groups,
              ElementsAre(FieldsAre(ElementsAre(1, 0), true, ElementsAre(3, 5)),
                          FieldsAre(ElementsAre(2), false, ElementsAre(12, 20))));
}

TEST(ColumnGroups, PutARowThatNeedsNoProductsFirst) {
  const codec::GroupedMatrix grouped = groups_of(2, {3, 5, 14, 1, 1, 2});
  EXPECT_THAT(grouped.rows, ElementsAre(1, 0));
  EXPECT_TRUE(grouped.first_row_adds());
  EXPECT_THAT(grouped.groups.back(), FieldsAre(ElementsAre(2), true, ElementsAre(1, 7)));
}

// The solver multiplies the smaller code out, and leaves the larger one as it is.
TEST(ColumnGroups, LetOneStepEncodeEachPlaneOfAClayCode) {
  for (const codec::Parameters parameters : {codec::Parameters{6, 4, 5}, {12, 8, 11}}) {
    const codec::Construction code = codec::code_on_grid("", parameters);
    std::vector<codec::Source> data(code.data_ids.size());
    std::ranges::transform(code.data_ids, data.begin(), [](int id) { return codec::Source{id}; });
    const int parities = parameters.n - parameters.k;
    const auto program = codec::solve(code.equations, data,
                                      id_range(parameters.k * code.alpha, parities * code.alpha));

    int planes = 0;
    for (const codec::Step& step :
         make_schedule(program.value(), codec::Products::kGrouped).steps) {
      if (step.inputs.size() == 2) continue;  // It couples a pair of parity symbols.
      const codec::GroupedMatrix grouped = codec::group_columns(step.coefficients);
      EXPECT_EQ(std::ssize(grouped.rows), parities);
      EXPECT_EQ(std::ssize(grouped.groups), parameters.k);
      EXPECT_TRUE(grouped.first_row_adds());
      ++planes;
    }
    EXPECT_EQ(planes, code.alpha);
  }
}

}  // namespace
}  // namespace regenfs::test
