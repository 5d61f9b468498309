// Random codes, sizes, kernels and losses. Each test's name ends in its seed.
#include <fmt/format.h>

#include <algorithm>

#include "codec/src/field/field.h"
#include "tests/codec/codeword.h"

namespace regenfs::test {
namespace {

using codec::Code;
using codec::NodeSet;

class RandomCode : public testing::TestWithParam<int> {
 protected:
  int between(int low, int high) { return low + static_cast<int>(random_() % (high - low + 1)); }

  NodeSet random_nodes(NodeSet from, int count) {
    while (std::popcount(from) > count) from &= ~node_bit(between(0, codec::kMaxNodes - 1));
    return from;
  }

  // Always valid, though it may be past a limit.
  std::string random_spec(int largest_n) {
    const int n = between(2, largest_n);
    const int k = between(1, n - 1);
    const int d = between(k, n - 1);
    const std::string keys = fmt::format("n={},k={},d={}", n, k, d);
    switch (GetParam() % 10) {
      case 0:
        return fmt::format("reed-solomon:n={},k={}", n, k);
      case 1:
        return "pm-mbr:" + keys;
      case 2:
        return fmt::format("pm-msr:n={},k={},d={}", n, std::min(k, d / 2 + 1), d);
      case 3:
        return fmt::format("miser:n={},k={}", n, std::min(k, n / 2));
      case 4:
        return "clay:" + keys;
      case 5:
        return fmt::format("layered:{},r={}", keys, between(n - d + 1, n));
      case 6:
        return fmt::format("layered:{},r={},outer=gabidulin", keys, between(n - d + 1, n));
      case 7:
        return fmt::format("layered:n={},k={},r={}+{}", n + 1, n, k + 1, k + 2);
      case 8:
        return fmt::format("layered-msr:{},r={}", keys, between(n - k + 1, n));
      default:
        return fmt::format("layered-msr:{},r={},construction=2", keys, between(n - d + 1, n));
    }
  }

  std::shared_ptr<const Code> random_code(int largest_n, int most_symbols) {
    while (true) {
      try {
        auto code = make_code(random_spec(largest_n));
        if (code->n() * code->alpha() <= most_symbols) return code;
      } catch (const codec::CodeError& error) {
        if (std::string_view(error.what()).find("nearest code") == std::string_view::npos) throw;
      }
    }
  }

  std::mt19937_64 random_{static_cast<std::uint64_t>(GetParam())};
};

TEST_P(RandomCode, DecodesAndRepairsOnAnyKernel) {
  const auto code = random_code(GetParam() % 10 < 4 ? 20 : 9, 800);
  const std::vector<codec::Kernel> kernels = codec::supported_kernels();
  const codec::Kernel kernel = kernels[random_() % kernels.size()];
  const int n = code->n();
  const int stored = n * code->alpha();
  const int bytes = between(1, stored < 40 ? 9000 : 150);
  SCOPED_TRACE(fmt::format("{}, {} bytes, {}", code->spec(), bytes, codec::kernel_name(kernel)));
  const Codeword word(Code::from_definition(code->definition()), bytes, GetParam(), kernel);
  ASSERT_TRUE(word.symbols() == Codeword(code, bytes, GetParam()).symbols());

  int cut_set_bound = 0;
  for (int i = 0; i < code->k(); ++i) {
    cut_set_bound += std::min(code->alpha(), (code->d() - i) * code->beta());
  }
  EXPECT_LE(code->data_symbols(), cut_set_bound);

  for (int round = 0; round < 4; ++round) {
    ASSERT_TRUE(word.decodes(random_nodes(all_nodes(n), code->k()), id_range(0, stored)));
    std::vector<int> wanted(between(1, 6));
    for (int& id : wanted) id = between(0, stored - 1);
    ASSERT_TRUE(word.decodes(random_nodes(all_nodes(n), between(code->k(), n)), wanted));

    const int lost = between(0, n - 1);
    NodeSet helpers = 0;
    do {
      helpers = random_nodes(all_nodes(n) & ~node_bit(lost), code->d());
    } while (code->spec().starts_with("clay") && !code->repair_plan(lost, helpers));
    ASSERT_TRUE(word.regenerates(lost, helpers, code->beta()));
  }
}

// The rows of the generator matrix, one for each stored symbol.
std::vector<Symbol> generator_rows(const Code& code) {
  const std::size_t data = code.data_symbols();
  std::vector<Symbol> rows(static_cast<std::size_t>(code.n()) * code.alpha(), Symbol(data));
  std::vector<const std::uint8_t*> in;
  for (const int id : code.data_ids()) {
    rows[id][in.size()] = 1;
    in.push_back(rows[id].data());
  }
  const std::vector<Symbol> parities = run_plan(*code.encode_plan(), in, data);
  for (std::size_t i = 0; i < parities.size(); ++i) {
    rows[code.encode_plan()->outputs()[i]] = parities[i];
  }
  return rows;
}

// Plain Gaussian elimination: whether the intact rows span each row.
std::vector<bool> spanned_rows(std::vector<Symbol> rows, const std::vector<bool>& intact) {
  const auto is_nonzero = [](std::uint8_t cell) { return cell != 0; };
  for (std::size_t id = 0; id < rows.size(); ++id) {
    const Symbol pivot = rows[id];
    const auto lead = std::ranges::find_if(pivot, is_nonzero);
    if (!intact[id] || lead == pivot.end()) continue;
    for (Symbol& row : rows) {
      codec::add_scaled(row, codec::multiply(row[lead - pivot.begin()], codec::inverse(*lead)),
                        pivot);
    }
  }
  std::vector<bool> spanned;
  spanned.reserve(rows.size());
  for (const Symbol& row : rows) spanned.push_back(std::ranges::none_of(row, is_nonzero));
  return spanned;
}

TEST_P(RandomCode, SalvagesExactlyWhatTheIntactSymbolsDetermine) {
  const auto code = random_code(7, 120);
  SCOPED_TRACE(code->spec());
  const Codeword word(code, 11);
  const int stored = code->n() * code->alpha();
  std::vector<bool> intact(stored);
  const int kept = between(code->data_symbols() * 3 / 4, stored);
  for (int id = 0; id < stored; ++id) intact[id] = between(1, stored) <= kept;

  const std::vector<bool> spanned = spanned_rows(generator_rows(*code), intact);
  std::vector<int> wanted;
  for (int id = 0; id < stored; ++id) {
    if (spanned[id]) {
      wanted.push_back(id);
    } else {
      ASSERT_EQ(code->salvage_plan(intact, std::vector{id}), nullptr) << id;
    }
  }
  const auto plan = code->salvage_plan(intact, wanted);
  ASSERT_TRUE(word.is_given_by(plan, wanted));
  EXPECT_TRUE(std::ranges::all_of(plan->inputs(), [&](int id) { return intact[id]; }));
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomCode, testing::Range(0, 150));

}  // namespace
}  // namespace regenfs::test
