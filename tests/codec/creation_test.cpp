// Specs, designs, limits, defaults and stored definitions.
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <isa-l/crc64.h>

#include <algorithm>
#include <fstream>
#include <set>

#include "codec/src/designs/design.h"
#include "tests/codec/codeword.h"
#include "tests/codec/table.h"

namespace regenfs::test {
namespace {

using codec::Code;
using codec::CodeError;
using codec::Spec;
using testing::AllOf;
using testing::HasSubstr;
using Blocks = std::vector<std::vector<int>>;

template <typename Action>
std::string refusal_of(const Action& action) {
  try {
    action();
  } catch (const CodeError& error) {
    return error.what();
  }
  return "(accepted)";
}

std::shared_ptr<const Code> with_blocks(std::string_view text, Blocks blocks) {
  Spec spec = Spec::parse(text);
  spec.blocks = std::move(blocks);
  return Code::create(spec);
}

Blocks fano() {
  return {{1, 2, 3}, {1, 4, 5}, {1, 6, 7}, {2, 4, 6}, {2, 5, 7}, {3, 4, 7}, {3, 5, 6}};
}

void expect_decodes_from_every_set(const std::shared_ptr<const Code>& code) {
  const Codeword word(code, 8);
  for (const codec::NodeSet nodes : node_sets(code->n(), code->k())) {
    ASSERT_TRUE(word.decodes(nodes, code->data_ids())) << code->spec();
  }
}

TEST(Spec, IgnoresCaseAndSpacesAndFillsInNAndD) {
  EXPECT_EQ(Code::create(Spec::parse(" PM_MSR : K = 3, d=4 "), 6)->spec(), "pm-msr:n=6,k=3,d=4");
  EXPECT_EQ(Code::create(Spec::parse("clay:k=4"), 6)->spec(), "clay:n=6,k=4,d=5");
  EXPECT_EQ(Code::create(Spec::parse("reed-solomon:n=5,k=3"), 6)->spec(),
            "reed-solomon:n=5,k=3,d=3");
}

TEST(Spec, IsRefusedWithTheCause) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "names no family"},
      {"n=9,k=7", "names no family"},
      {"raid:n=4", "the families are layered, "},
      {"clay:n", "key=value"},
      {"clay:n=4,,k=2", "key=value"},
      {"clay:n=4,n=5", "twice"},
      {"clay:n=4,k=2,r=3", "no key 'r'; its keys are n, k, d"},
      {"clay:n=4", "needs a value for k"},
      {"clay:n=four,k=2", "whole number"},
      {"clay:n=99999999999,k=2", "whole number"},
      {"clay:n=33,k=2", "2 to 32"},
      {"clay:n=4,k=4", "1 to 3"},
      {"clay:n=4,k=-1", "1 to 3"},
      {"clay:n=6,k=4,d=3", "4 to 5"},
      {"clay:n=6,k=4,d=6", "4 to 5"},
      {"reed-solomon:n=6,k=4,d=5", "leave d out"},
      {"pm-msr:n=9,k=7", "d >= 2k-2"},
      {"miser:n=6,k=3,d=4", "d = n-1"},
      {"miser:n=6,k=4", "d >= 2k-1"},
      {"layered:n=9,k=7", "add r="},
      {"layered:n=9,k=7,r=1", "use 2 to 9"},
      {"layered:n=9,k=7,r=10", "use 2 to 9"},
      {"layered:n=9,k=6,d=6,r=3", "use 4 to 9"},
      {"layered:n=9,k=8,r=3+5", "differ by 1"},
      {"layered:n=9,k=8,r=2147483647+1", "differ by 1"},
      {"layered:n=9,k=7,r=3+4", "k = d = n-1"},
      {"layered:n=9,k=7,r=3,design=best", "auto, complete"},
      {"layered:n=9,k=7,r=3,design=custom", "needs the blocks"},
      {"layered:n=9,k=7,r=3,outer=none", "gabidulin"},
      {"layered-msr:n=9,k=7,r=4,construction=3", "1, 2"}};
  for (const auto& wrong : cases) {
    EXPECT_THAT(refusal_of([&] { make_code(wrong.first); }), HasSubstr(wrong.second));
  }
}

TEST(Limits, RefuseALargeCodeAndNameOneThatWorks) {
  constexpr std::string_view kAdvice = "the nearest code that works is ";
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"layered:n=24,k=22,r=12,design=complete", "layered:n=24,k=22,d=23,r=12"},
      {"layered:n=20,k=10,r=10", "layered:n=20,k=10,d=19,r=2"},
      {"layered:n=24,k=20,d=20,r=12", ":n=24,k=20,"},
      {"layered:n=16,k=14,r=7,outer=gabidulin", "layered:n=16,k=14,d=15,r=7"},
      {"layered-msr:n=30,k=26,r=29", ":n=30,k=26,"},
      {"clay:n=32,k=30", "layered:n=32,k=30,d=31,r=4"},
      {"pm-msr:n=32,k=16,d=30", "pm-msr:n=32,k=16,d=31"}};
  for (const auto& large : cases) {
    const std::string message = refusal_of([&] { make_code(large.first); });
    ASSERT_THAT(message, HasSubstr(kAdvice)) << large.first;
    const std::string nearest = message.substr(message.find(kAdvice) + kAdvice.size());
    EXPECT_EQ(make_code(nearest)->spec(), nearest);
    EXPECT_THAT(nearest, HasSubstr(large.second)) << large.first;
  }
}

TEST(Limits, AllowTheLargestCodes) {
  for (const char* spec : {"clay:n=16,k=14", "clay:n=20,k=15", "layered:n=32,k=30,r=4",
                           "pm-mbr:n=32,k=20", "pm-msr:n=32,k=2,d=30", "miser:n=32,k=16"}) {
    const auto code = make_code(spec);
    const Codeword word(code, 8);
    const int n = code->n();
    EXPECT_TRUE(word.decodes(all_nodes(n) & ~all_nodes(n - code->k()), code->data_ids())) << spec;
    EXPECT_TRUE(word.regenerates(n - 1, all_nodes(code->d()), code->beta())) << spec;
  }
}

TEST(Design, IsAsSmallAsDivisibilityAllowsUpTo16Points) {
  for (int n = 4; n <= 16; ++n) {
    for (int r = 2; r < n; ++r) {
      codec::Effort effort;
      const codec::DesignShape shape{n, r, 2};
      const auto design = codec::smallest_design(shape, 1000, effort);
      ASSERT_TRUE(design) << n << " " << r;
      codec::verify_design(*design, n, 2);
      const std::int64_t step = codec::block_count_step(shape);
      const bool is_impossible = n == 15 && (r == 5 || r == 10);  // There is no (15, 5, 2) design.
      EXPECT_EQ(std::ssize(*design), (n + step - 1) / step * step * (is_impossible ? 2 : 1))
          << n << " " << r;
    }
  }
}

TEST(Design, IncludesTheSteinerSystems) {
  for (const auto& [n, r] : {std::pair(19, 3),
                             {21, 3},
                             {25, 3},
                             {27, 3},
                             {31, 3},
                             {25, 4},
                             {28, 4},
                             {21, 5},
                             {25, 5},
                             {31, 6}}) {
    EXPECT_EQ(make_code(fmt::format("layered:n={},k={},r={}", n, n - 2, r))->beta(), 1) << n;
  }
}

TEST(Design, OfTheUsersOwnIsUsedAndRecorded) {
  const auto code = with_blocks("layered:n=7,k=5", fano());
  EXPECT_EQ(code->spec(), "layered:n=7,k=5,d=6,r=3,design=custom");
  EXPECT_EQ(code->data_symbols(), 13);
  expect_decodes_from_every_set(Code::from_definition(code->definition()));
  // Members 1 and 2 share only the block {1, 2, 3}.
  const int first = code->repair_plan(0, all_nodes(7))->helpers[0].reads[0];
  const auto plan = code->decode_plan(all_nodes(7) & ~node_bit(1), std::vector{3 + first});
  EXPECT_THAT(plan->inputs(), testing::ElementsAre(0, 6));

  const Blocks mixed{{1, 2, 4}, {1, 3}, {1, 5, 6}, {2, 3, 5}, {2, 6}, {3, 4, 6}, {4, 5}};
  EXPECT_EQ(with_blocks("layered:n=6,k=5", mixed)->spec(),
            "layered:n=6,k=5,d=5,r=2+3,design=custom");
}

TEST(Design, ThatIsWrongIsRefusedNamingThePairOrPoint) {
  const auto with_last = [](std::vector<int> block, std::string_view spec = "layered:n=7,k=5,r=3") {
    Blocks blocks = fano();
    blocks.back() = std::move(block);
    return refusal_of([&] { with_blocks(spec, blocks); });
  };
  EXPECT_THAT(with_last({3, 5, 7}), AllOf(HasSubstr("the pair (3, 6) is in 0 blocks"),
                                          HasSubstr("the pair (3, 7) is in 2 blocks")));
  EXPECT_THAT(with_last({3, 5, 8}), HasSubstr("block 7 holds point 8"));
  EXPECT_THAT(with_last({0, 5, 6}), HasSubstr("block 7 holds point 0"));
  EXPECT_THAT(with_last({3, 5, 5}), HasSubstr("point 5 twice"));
  EXPECT_THAT(with_last({3, 5}), HasSubstr("block 7 has 2 points"));
  EXPECT_THAT(with_last({3, 5, 6}, "layered:n=7,k=5,d=5"), HasSubstr("the set (1, 2, 4) is in 0"));
  EXPECT_THAT(with_last({3, 5, 6}, "clay:n=7,k=5"), HasSubstr("takes no blocks"));
  EXPECT_THAT(with_last({3, 5, 6}, "layered:n=7,k=5,design=complete"), HasSubstr("not both"));
  EXPECT_THAT(refusal_of([] {
                with_blocks("layered:n=4,k=3", {{1, 2, 3}, {1, 4}, {2, 4}, {3, 4}});
              }),
              HasSubstr("point 4 is in 3 blocks"));
  EXPECT_THAT(refusal_of([] {
                with_blocks("layered:n=5,k=2,d=2", {{1, 2, 3, 4}});
              }),
              HasSubstr("all the sets of 4 points"));
}

TEST(OuterCode, SurvivesEveryLossWhereAFirstDrawWouldNot) {
  expect_decodes_from_every_set(make_code("layered:n=13,k=9,r=3"));
  expect_decodes_from_every_set(make_code("layered:n=13,k=10,r=4"));
}

TEST(Layered, SpreadsTheParitiesEvenly) {
  for (const TableRow& row : kTable) {
    if (!row.spec.starts_with("layered:")) continue;
    const auto code = make_code(row.spec);
    std::vector<int> data(code->n());
    for (const int id : code->data_ids()) ++data[id / code->alpha()];
    EXPECT_LE(std::ranges::max(data) - std::ranges::min(data), 1) << row;
  }
}

TEST(DefaultCode, WorksForEveryNWithinTheRule) {
  EXPECT_EQ(codec::default_code(9)->spec(), "layered:n=9,k=7,d=8,r=3");
  EXPECT_EQ(codec::default_code(9, 3)->spec(), "layered:n=9,k=6,d=8,r=3");
  for (int n = 2; n <= codec::kMaxNodes; ++n) {
    const auto code = codec::default_code(n);
    SCOPED_TRACE(code->spec());
    EXPECT_EQ(code->k(), n <= 4 ? n - 1 : n - 2);
    EXPECT_TRUE(code->help_by_transfer());
    EXPECT_LE(code->alpha(), 64);
    EXPECT_LE(4 * code->alpha() * code->k(), 5 * code->data_symbols());
    EXPECT_TRUE(Codeword(code, 8).regenerates(n - 1, all_nodes(n - 1), code->beta()));
    if (n <= 16) expect_decodes_from_every_set(code);
  }
}

TEST(Definition, ThatWouldLoseDataIsRefused) {
  std::string definition = make_code("layered:n=7,k=5,r=3")->definition();
  definition.replace(definition.find("checks=") + 7, 4, "0101");
  EXPECT_THAT(refusal_of([&] { Code::from_definition(definition); }), HasSubstr("would lose data"));
  for (const auto& wrong : {std::pair("pm-msr:n=4,k=2,d=2;format=1;points=01020302", "collide"),
                            {"clay:n=4,k=2,d=3;format=2", "newer release"},
                            {"clay:n=4,k=2,d=3;format=1;gamma=3", "unknown"},
                            {"layered:n=7,k=6,d=6,r=3;format=1", "lacks its blocks"}}) {
    EXPECT_THAT(refusal_of([&] { Code::from_definition(wrong.first); }), HasSubstr(wrong.second));
  }
}

TEST(Definition, WithAnyDamageIsRefusedOrStillSafe) {
  constexpr std::string_view kLetters = "0123456789af.;=,+-\xff";
  std::mt19937_64 random(1);
  for (const char* spec : {"layered:n=7,k=4,r=3", "layered:n=6,k=5,r=3+4", "pm-msr:n=6,k=3,d=4",
                           "layered:n=7,k=5,r=3,outer=gabidulin", "layered:n=5,k=3,d=3,r=4",
                           "layered-msr:n=5,k=2,d=3,r=4,construction=2"}) {
    const std::string original = make_code(spec)->definition();
    for (int round = 0; round < 300; ++round) {
      std::string text = original;
      const std::size_t at = random() % text.size();
      const std::size_t removed = random() % 8 == 0 ? random() % text.size() : random() % 2;
      text.replace(at, removed, random() % 2, kLetters[random() % kLetters.size()]);
      SCOPED_TRACE(text);
      std::shared_ptr<const Code> code;
      refusal_of([&] { code = Code::from_definition(text); });
      if (code && text != original && code->n() <= 9) expect_decodes_from_every_set(code);
    }
  }
}

// Covers the places of the data and every stored byte of one codeword.
std::string digest_of(const std::shared_ptr<const Code>& code) {
  std::uint64_t crc = 0;
  for (const int id : code->data_ids()) {
    const Symbol bytes{static_cast<std::uint8_t>(id), static_cast<std::uint8_t>(id / 256)};
    crc = crc64_ecma_refl(crc, bytes.data(), bytes.size());
  }
  const Codeword word(code, 16);
  for (const Symbol& symbol : word.symbols()) {
    crc = crc64_ecma_refl(crc, symbol.data(), symbol.size());
  }
  return fmt::format("{:016x}", crc);
}

// Each line of the file is a digest and a definition. Volumes hold such definitions, so a line may
// be added but never changed.
std::set<std::pair<std::string, std::string>> saved_encodings() {
  std::set<std::pair<std::string, std::string>> saved;
  std::ifstream file(SAVED_ENCODINGS);
  for (std::string digest, definition; file >> digest >> definition;) {
    saved.emplace(digest, definition);
  }
  return saved;
}

TEST(SavedEncodings, StillEncodeToTheSameBytes) {
  ASSERT_GE(saved_encodings().size(), kTable.size() + kVariants.size());
  for (const auto& [digest, definition] : saved_encodings()) {
    EXPECT_EQ(digest_of(Code::from_definition(definition)), digest) << definition;
  }
}

TEST(SavedEncodings, CoverWhatEachKnownSpecBuildsToday) {
  const auto saved = saved_encodings();
  for (const auto rows :
       {std::span<const TableRow>(kTable), std::span<const TableRow>(kVariants)}) {
    for (const TableRow& row : rows) {
      const auto code = make_code(row.spec);
      EXPECT_TRUE(saved.contains({digest_of(code), code->definition()}))
          << "not saved: " << digest_of(code) << ' ' << code->definition();
    }
  }
}

}  // namespace
}  // namespace regenfs::test
