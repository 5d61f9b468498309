// What every code promises, checked exhaustively on the known ones.
#include "tests/codec/table.h"

#include <algorithm>

#include "tests/codec/codeword.h"

namespace regenfs::test {
namespace {

using codec::NodeSet;

class EachCode : public testing::TestWithParam<TableRow> {
 protected:
  std::shared_ptr<const codec::Code> code_ = make_code(GetParam().spec);
  int n_ = code_->n();
  int alpha_ = code_->alpha();
  Codeword word_{code_, 9};
};

TEST_P(EachCode, HasTheFiguresOfItsPaper) {
  const TableRow& row = GetParam();
  EXPECT_EQ(code_->spec(), row.spec);
  EXPECT_EQ(alpha_, row.alpha * row.multiple);
  EXPECT_EQ(code_->beta(), row.beta * row.multiple);
  EXPECT_EQ(code_->data_symbols(), row.data_symbols * row.multiple);
  EXPECT_EQ(code_->help_by_transfer(), !row.spec.starts_with("pm-") && !row.spec.starts_with("mi"));
  EXPECT_TRUE(std::ranges::is_sorted(code_->data_ids()));
  EXPECT_EQ(code_->encode_plan()->inputs(), code_->data_ids());
}

TEST_P(EachCode, DecodesEveryLostSymbolFromEverySetOfK) {
  for (const NodeSet nodes : node_sets(n_, code_->k())) {
    std::vector<int> lost = id_range(0, n_ * alpha_);
    std::erase_if(lost, [&](int id) { return (nodes & node_bit(id / alpha_)) != 0; });
    ASSERT_TRUE(word_.decodes(nodes, lost));
  }
}

TEST_P(EachCode, RepairsEveryNodeFromEveryHelperSetWithBetaFromEach) {
  const bool has_required_helpers = GetParam().spec.starts_with("clay") && code_->d() < n_ - 1;
  for (int lost = 0; lost < n_; ++lost) {
    for (const NodeSet helpers : node_sets(n_, code_->d())) {
      if ((helpers & node_bit(lost)) != 0) continue;
      // With q = 2 and an even n, the columns of the grid are the nodes 0 and 1, 2 and 3, ...
      if (has_required_helpers && (helpers & node_bit(lost ^ 1)) == 0) {
        ASSERT_EQ(code_->repair_plan(lost, helpers), nullptr);
      } else {
        ASSERT_TRUE(word_.regenerates(lost, helpers, code_->beta()));
      }
    }
  }
}

TEST_P(EachCode, RebuildsSeveralNodesForAtMostOneWholeDecode) {
  for (int losses = 1; losses <= n_ - code_->k(); ++losses) {
    for (const int first : {0, (n_ - losses) / 2, n_ - losses}) {
      const NodeSet available = all_nodes(n_) & ~(all_nodes(losses) * node_bit(first));
      ASSERT_TRUE(word_.decodes(available, id_range(first * alpha_, losses * alpha_)));
      ASSERT_TRUE(word_.decodes(available, code_->data_ids()));
    }
  }
}

TEST_P(EachCode, ComesBackFromItsDefinition) {
  const auto again = codec::Code::from_definition(code_->definition());
  EXPECT_EQ(again->spec(), code_->spec());
  EXPECT_EQ(again->data_ids(), code_->data_ids());
  EXPECT_EQ(Codeword(again, 9).symbols(), word_.symbols());
}

std::string row_name(const testing::TestParamInfo<TableRow>& info) { return info.param.name(); }

INSTANTIATE_TEST_SUITE_P(Table, EachCode, testing::ValuesIn(kTable), row_name);
INSTANTIATE_TEST_SUITE_P(Variants, EachCode, testing::ValuesIn(kVariants), row_name);

}  // namespace
}  // namespace regenfs::test
