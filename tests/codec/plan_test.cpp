// Kernels, the executor, and what plans read.
#include <gmock/gmock.h>
#include <isa-l/erasure_code.h>

#include <thread>

#include "codec/src/plan_cache.h"
#include "tests/codec/codeword.h"
#include "tests/codec/table.h"

namespace regenfs::test {
namespace {

using codec::Kernel;
using codec::NodeSet;
using codec::Plan;
using testing::HasSubstr;

class EachKernel : public testing::TestWithParam<Kernel> {
 protected:
  // Compares with ISA-L's scalar product. Each buffer has its own alignment, and guard bytes.
  void check(const Symbol& matrix, int columns, std::size_t bytes) {
    constexpr std::size_t kSlack = 130;
    const auto plan = Plan::from_matrix(matrix, columns)->with_kernel(GetParam());
    ASSERT_EQ(plan->kernel(), GetParam());
    std::vector<Symbol> inputs;
    std::vector<const std::uint8_t*> in;
    for (int column = 0; column < columns; ++column) {
      const std::size_t shift = 1 + random_() % 64;
      in.push_back(inputs.emplace_back(random_symbol(shift + bytes, random_)).data() + shift);
    }
    std::vector<Symbol> got(matrix.size() / columns, Symbol(bytes + kSlack, 0xee));
    std::vector<Symbol> expected = got;
    std::vector<std::uint8_t*> out;
    for (std::size_t row = 0; row < got.size(); ++row) {
      const std::size_t shift = 1 + random_() % 64;
      out.push_back(&got[row][shift]);
      for (std::size_t i = 0; i < bytes; ++i) {
        std::uint8_t sum = 0;
        for (int j = 0; j < columns; ++j) sum ^= gf_mul(matrix[row * columns + j], in[j][i]);
        expected[row][shift + i] = sum;
      }
    }
    plan->run(in, out, bytes);
    ASSERT_TRUE(got == expected) << got.size() << " x " << columns << ", " << bytes << " bytes";
  }

  // A matrix with the structure that some kernels look for: columns that are all ones, or that
  // equal or double an earlier column, and perhaps a row of ones among the other columns.
  Symbol related_columns(int rows, int columns, bool has_row_of_ones) {
    Symbol matrix = random_symbol(static_cast<std::size_t>(rows) * columns, random_);
    if (has_row_of_ones) std::fill_n(&matrix[random_() % rows * columns], columns, 1);
    for (int column = 1; column < columns; ++column) {
      const std::size_t earlier = random_() % column;
      const std::size_t kind = random_() % 8;
      for (std::size_t start = 0; start < matrix.size(); start += columns) {
        std::uint8_t& cell = matrix[start + column];
        if (kind == 0) cell = 1;
        if (kind == 1) cell = gf_mul(2, cell);
        if (kind == 2) cell = matrix[start + earlier];
        if (kind == 3 || kind == 4) cell = gf_mul(2, matrix[start + earlier]);
      }
    }
    return matrix;
  }

  std::mt19937_64 random_{1};
};

TEST_P(EachKernel, MultipliesByEveryCoefficient) {
  Symbol every(256);
  std::iota(every.begin(), every.end(), 0);
  check(every, 1, 700);
}

TEST_P(EachKernel, MultipliesMatricesOfEveryShape) {
  for (std::size_t rows = 1; rows <= 13; ++rows) {
    for (const int columns : {1, 2, 3, 7, 12, 13, 19, 20, 21, 26, 31, 33, 70}) {
      check(random_symbol(rows * columns, random_), columns, 256 + 128 + 64 + 5);
    }
  }
}

TEST_P(EachKernel, MultipliesAndXorsBuffersOfEveryLength) {
  std::vector<int> lengths = id_range(0, 330);
  lengths.insert(lengths.end(), {511, 512, 4095, 4096, 4097, 20'000});
  for (const int bytes : lengths) {
    check(random_symbol(std::size_t{3} * (1 + bytes % 6), random_), 3, bytes);
    check(Symbol(1 + bytes % 15, 1), 1 + bytes % 15, bytes);
  }
}

TEST_P(EachKernel, MultipliesMatricesWithRelatedColumns) {
  for (int rows = 1; rows <= 7; ++rows) {
    for (const int columns : {2, 3, 4, 5, 6, 9, 12, 26, 40}) {
      for (const int bytes : {1, 15, 17, 31, 33, 128, 128 + 64 + 32 + 7}) {
        check(related_columns(rows, columns, false), columns, bytes);
        check(related_columns(rows, columns, true), columns, bytes);
      }
    }
  }
}

TEST_P(EachKernel, WritesZerosAndCopies) { check({0, 0, 1, 0, 1, 0, 0, 1}, 2, 300); }

TEST_P(EachKernel, EncodesEveryCodeAlikeOverSeveralTiles) {
  for (const TableRow& row : kTable) {
    const auto code = make_code(row.spec);
    const std::size_t bytes = code->data_symbols() < 70 ? 4096 + 300 : 300;
    EXPECT_TRUE(Codeword(code, bytes, 1, GetParam()).symbols() == Codeword(code, bytes).symbols())
        << row;
  }
}

// A kernel may run another form of a plan's program than the fastest kernel does.
TEST_P(EachKernel, DecodesAndRepairsEveryCode) {
  for (const TableRow& row : kTable) {
    const auto code = make_code(row.spec);
    const Codeword word(code, 128 + 37, 1, GetParam());
    const int losses = code->n() - code->k();
    EXPECT_TRUE(word.decodes(all_nodes(code->n()) & ~all_nodes(losses),
                             id_range(0, losses * code->alpha())))
        << row;
    EXPECT_TRUE(word.regenerates(0, all_nodes(code->d() + 1) & ~node_bit(0), code->beta())) << row;
  }
}

INSTANTIATE_TEST_SUITE_P(Kernels, EachKernel, testing::ValuesIn(codec::supported_kernels()),
                         [](const auto& kernel) {
                           std::string name(codec::kernel_name(kernel.param));
                           std::erase(name, '-');
                           return name;
                         });

TEST(Plan, UsesTheFastestKernel) {
  EXPECT_EQ(make_code("clay:n=4,k=2")->encode_plan()->kernel(), codec::supported_kernels().back());
  EXPECT_NE(codec::supported_kernels().back(), Kernel::kReference);
}

TEST(Plan, RefusesTheKernelOfAnotherArchitecture) {
  const auto plan = Plan::from_matrix(Symbol{2}, 1);
#if defined(__aarch64__)
  EXPECT_EQ(plan->kernel(), Kernel::kNeon);
  EXPECT_THROW(plan->with_kernel(Kernel::kAvx2), codec::CodeError);
#else
  EXPECT_THROW(plan->with_kernel(Kernel::kNeon), codec::CodeError);
#endif
}

TEST(Plan, RefusesWrongArguments) {
  const auto code = make_code("reed-solomon:n=4,k=2");
  EXPECT_THROW(code->encode_plan()->run({}, {}, 1), std::invalid_argument);
  EXPECT_THROW(code->decode_plan(3, std::vector{4}), std::invalid_argument);
  EXPECT_THROW(code->salvage_plan({true}, std::vector{0}), std::invalid_argument);
  EXPECT_THROW(code->repair_plan(4, 3), std::invalid_argument);
  EXPECT_THROW(Plan::from_matrix(Symbol(5), 2), codec::CodeError);
  EXPECT_THROW(Plan::from_matrix(Symbol(), 0), codec::CodeError);
}

TEST(Decode, ReadsOnlyTheBlockOfALostLayeredSymbol) {
  const auto code = make_code("layered:n=13,k=11,r=4");
  for (int id = 0; id < 13 * 4; ++id) {
    const auto plan = code->decode_plan(all_nodes(13) & ~node_bit(id / 4), std::vector{id});
    EXPECT_EQ(plan->inputs().size(), 3U);
  }
}

TEST(Decode, ReadsNoMoreThanARepairForOneClayNode) {
  const auto code = make_code("clay:n=8,k=5");
  for (int lost = 0; lost < 8; ++lost) {
    const auto plan = code->decode_plan(all_nodes(8) & ~node_bit(lost),
                                        id_range(lost * code->alpha(), code->alpha()));
    EXPECT_EQ(std::ssize(plan->inputs()), code->d() * code->beta());
  }
}

TEST(Decode, ReadsAtMostOneWholeDecodeOfALargeCode) {
  const auto code = make_code("layered-msr:n=10,k=8,d=8,r=8");
  EXPECT_TRUE(
      Codeword(code, 8).decodes(all_nodes(10) & ~node_bit(0) & ~node_bit(3), code->data_ids()));
}

TEST(Decode, CopiesAvailableSymbolsInTheOrderAskedEvenTwice) {
  const auto code = make_code("layered:n=7,k=5,r=3");
  const std::vector wanted{5, 1, 5};
  EXPECT_TRUE(Codeword(code, 40).decodes(3, wanted));
  EXPECT_THAT(code->decode_plan(3, wanted)->inputs(), testing::ElementsAre(1, 5));
  EXPECT_TRUE(code->decode_plan(3, {})->inputs().empty());
}

TEST(Decode, HasNoPlanForAllTheDataFromTooFewNodes) {
  for (const TableRow& row : kTable) {
    const auto code = make_code(row.spec);
    EXPECT_EQ(code->decode_plan(all_nodes(code->k() - 1), code->data_ids()), nullptr) << row;
    EXPECT_EQ(code->decode_plan(0, code->data_ids()), nullptr) << row;
  }
}

TEST(Salvage, RecoversFromDamageToEveryNode) {
  const auto code = make_code("clay:n=6,k=4");
  std::vector<bool> intact(48, true);
  for (int node = 0; node < 6; ++node) intact[node * 8 + node] = false;
  EXPECT_TRUE(
      Codeword(code, 20).is_given_by(code->salvage_plan(intact, id_range(0, 48)), id_range(0, 48)));
}

TEST(Repair, SaysWhyItHasNoPlan) {
  std::string why_not;
  EXPECT_EQ(make_code("layered:n=7,k=5,r=3")->repair_plan(2, 0b1111110, &why_not), nullptr);
  EXPECT_THAT(why_not, HasSubstr("member 3 needs 6 helpers, and 5 can help"));
  EXPECT_EQ(make_code("clay:n=8,k=4,d=5")->repair_plan(2, 0b11110011, &why_not), nullptr);
  EXPECT_THAT(why_not, HasSubstr("member 3 only if member 4 helps"));
}

TEST(Repair, FallsBackToThePapersCostForOneHelperFewer) {
  const Codeword word(make_code("layered-msr:n=8,k=6,d=7,r=4"), 16);
  const int beta_for_six = make_code("layered-msr:n=8,k=6,d=6,r=4")->beta();
  for (int lost = 0; lost < 8; ++lost) {
    for (const NodeSet helpers : node_sets(8, 6)) {
      if ((helpers & node_bit(lost)) != 0) continue;
      ASSERT_TRUE(word.regenerates(lost, helpers, beta_for_six));
    }
  }
}

TEST(Repair, PicksDHelpersOutOfMore) {
  for (const TableRow& row : kTable) {
    const auto code = make_code(row.spec);
    EXPECT_EQ(std::ssize(code->repair_plan(1, ~NodeSet{0})->helpers), code->d()) << row;
  }
}

TEST(Repair, OfASystematicMiserNodeIsByTransfer) {
  const auto code = make_code("miser:n=6,k=3");
  for (int lost = 0; lost < 6; ++lost) {
    const auto repair = code->repair_plan(lost, all_nodes(6));
    for (const codec::HelperStep& helper : repair->helpers) {
      EXPECT_EQ(helper.reads.size(), lost < 3 ? 1U : 3U);
      EXPECT_EQ(helper.coefficients.empty(), lost < 3);
    }
  }
}

TEST(PlanCache, ForgetsTheEntryUsedLongestAgoToStayInBounds) {
  using Cache = codec::PlanCache<int>;
  Cache cache(3'500'000);
  int made = 0;
  const auto get = [&](int key, std::size_t bytes) {
    return *cache.get({key}, [&] {
      return Cache::CachedValue{std::make_shared<int>(++made), bytes};
    });
  };
  for (const int key : {1, 2, 3, 1, 4}) get(key, 1'000'000);
  EXPECT_EQ(get(1, 0), 1);
  EXPECT_EQ(get(2, 0), 5);
  for (std::size_t i = 0; i < Cache::kMaxEntries; ++i) get(100 + static_cast<int>(i), 0);
  EXPECT_GT(get(2, 0), 5);
}

TEST(PlanCache, ServesManyThreadsTheSamePlans) {
  const auto code = make_code("clay:n=6,k=4");
  const Codeword word(code, 5000);
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (const NodeSet nodes : node_sets(6, 4)) EXPECT_TRUE(word.decodes(nodes, id_range(0, 48)));
    });
  }
  threads.clear();
  EXPECT_EQ(code->decode_plan(15, id_range(0, 48)), code->decode_plan(15, id_range(0, 48)));
}

}  // namespace
}  // namespace regenfs::test
