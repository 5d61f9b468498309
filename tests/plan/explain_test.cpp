// `regenfs explain`, and the manual's page of examples from the papers.
#include <gmock/gmock.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <set>
#include <sstream>

#include "config/values.h"
#include "regenfs/codec.h"
#include "tests/codec/table.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;
using testing::AllOf;
using testing::HasSubstr;

using Symbol = std::vector<std::uint8_t>;
using Symbols = std::vector<Symbol>;
constexpr std::size_t kSymbolBytes = 8;

// Shifts and adds, sharing nothing with the codec's tables.
std::uint8_t times(unsigned left, unsigned right, unsigned polynomial) {
  unsigned product = 0;
  for (; right != 0; right >>= 1) {
    if ((right & 1U) != 0) product ^= left;
    left <<= 1;
    if (left > 0xff) left ^= polynomial;
  }
  return static_cast<std::uint8_t>(product);
}

Symbols multiply(const json& matrix, const Symbols& in, unsigned polynomial) {
  Symbols out;
  for (const json& row : matrix) {
    EXPECT_EQ(row.size(), in.size());
    Symbol& sum = out.emplace_back(kSymbolBytes);
    for (std::size_t column = 0; column < in.size(); ++column) {
      const unsigned factor = row.at(column);
      for (std::size_t i = 0; i < kSymbolBytes && factor != 0; ++i) {
        sum[i] ^= times(in[column][i], factor, polynomial);
      }
    }
  }
  return out;
}

Symbols encode(const codec::Code& code, const Symbols& data) {
  Symbols stored(std::size_t{1} * code.n() * code.alpha(), Symbol(kSymbolBytes));
  std::vector<const std::uint8_t*> in;
  for (std::size_t i = 0; i < data.size(); ++i) {
    stored[code.data_ids()[i]] = data[i];
    in.push_back(data[i].data());
  }
  std::vector<std::uint8_t*> out;
  for (const int id : code.encode_plan()->outputs()) out.push_back(stored[id].data());
  code.encode_plan()->run(in, out, kSymbolBytes);
  return stored;
}

class Explain : public MountFixture {
 protected:
  json explain(Words arguments) const {
    arguments.insert(arguments.begin(), {"explain", "--json"});
    const Outcome outcome = regenfs(arguments);
    EXPECT_TRUE(exits(outcome, 0));
    return json::parse(outcome.out);
  }

  void check_matrices(const std::string& spec, int lost) const {
    SCOPED_TRACE(spec + ", member " + std::to_string(lost));
    const json shown = explain({"--code", spec, "--lost", std::to_string(lost), "--matrices"});
    const json& matrices = shown["matrices"];
    const auto code = codec::Code::create(codec::Spec::parse(spec));
    Symbols data;
    for (int i = 0; i < code->data_symbols(); ++i) {
      const std::string bytes = random_bytes(kSymbolBytes, i + 1);
      data.emplace_back(bytes.begin(), bytes.end());
    }
    const Symbols stored = encode(*code, data);
    ASSERT_EQ(multiply(matrices["generator"], data, matrices["polynomial"]), stored);

    const auto symbols_of = [&](std::ptrdiff_t number) {
      return Symbols(stored.begin() + (number - 1) * code->alpha(),
                     stored.begin() + number * code->alpha());
    };
    Symbols sent;
    for (std::size_t i = 0; i < shown["repair"]["helpers"].size(); ++i) {
      const json& helper = shown["repair"]["helpers"][i];
      ASSERT_NE(helper["member"], lost);
      // What it does not read must not matter.
      const Symbols all = symbols_of(helper["member"]);
      Symbols read(all.size(), Symbol(kSymbolBytes, 0xa5));
      for (const json& index : helper["reads"]) read.at(index) = all.at(index);
      const Symbols its = multiply(matrices["helpers"].at(i), read, matrices["polynomial"]);
      EXPECT_EQ(its.size(), helper["sends"]);
      sent.insert(sent.end(), its.begin(), its.end());
    }
    EXPECT_EQ(std::ssize(sent), code->d() * code->beta());
    EXPECT_EQ(multiply(matrices["newcomer"], sent, matrices["polynomial"]), symbols_of(lost));
  }
};

TEST_F(Explain, TheMatricesGiveTheCodecsBytesForEveryFamily) {
  std::vector<TableRow> rows(kTable.begin(), kTable.end());
  rows.insert(rows.end(), kVariants.begin(), kVariants.end());
  std::set<std::string> families;
  for (const TableRow& row : rows) {
    if (row.data_symbols * row.multiple > 220) continue;
    const codec::Spec spec = codec::Spec::parse(row.spec);
    // The first member is special in the product-matrix families.
    if (families.insert(spec.family).second) check_matrices(std::string(row.spec), 1);
    check_matrices(std::string(row.spec), std::stoi(spec.keys.at("n")));
  }
  const std::string list = regenfs({"explain", "--code", "none"}).err;
  EXPECT_EQ(std::ssize(families), std::ranges::count(list, ',') + 1) << list;
}

TEST_F(Explain, EachBlocksSymbolsAddUpToZeroAndTheDataIsWhereItIsShown) {
  const json shown = explain({"--code", "layered:n=9,k=6,r=3", "--matrices"});
  EXPECT_EQ(shown["design"]["outer_parities"], 3);
  std::map<int, std::vector<int>> members_of_block;
  std::map<int, std::vector<int>> sum_of_block;
  auto row = shown["matrices"]["generator"].begin();
  for (const json& holder : shown["members"]) {
    for (const json& symbol : holder["symbols"]) {
      const std::vector<int> factors = *row++;
      members_of_block[symbol["block"]].push_back(holder["member"]);
      std::vector<int>& sum = sum_of_block.try_emplace(symbol["block"], 21).first->second;
      for (std::size_t i = 0; i < sum.size(); ++i) sum[i] ^= factors.at(i);
      if (symbol["role"] != "data") continue;
      std::vector<int> unit(21);
      unit.at(std::stoi(symbol["name"].get<std::string>().substr(1)) - 1) = 1;
      EXPECT_EQ(factors, unit);
    }
  }
  ASSERT_EQ(members_of_block.size(), 12U);
  for (const auto& [block, members] : members_of_block) {
    EXPECT_EQ(shown["design"]["blocks"].at(block - 1), json(members));
    EXPECT_EQ(sum_of_block[block], std::vector<int>(21));
  }
}

TEST_F(Explain, TheTextShowsWhatEachHelperDoes) {
  EXPECT_THAT(
      regenfs({"explain", "--code", "layered:n=3,k=2,r=3", "--lost", "2"}).out,
      AllOf(HasSubstr("1 block of 3"), HasSubstr("2 helpers read 2 symbols and send 2"),
            HasSubstr("the same"), testing::ContainsRegex("\n  [DP][12] = [DP]. \\+ [DP].\n")));
  EXPECT_THAT(regenfs({"explain", "--code", "pm-msr:n=6,k=3,d=4", "--lost", "6", "--matrices"}).out,
              AllOf(HasSubstr("4 helpers read 8 symbols and send 4"), HasSubstr("S4 = "),
                    HasSubstr("D6 (12 x 6)"), HasSubstr("Newcomer")));
}

TEST_F(Explain, TakesABareSpecOrOnlyTheNumberOfMembers) {
  const json named = explain({"--code", "layered:n=9,k=7,r=3"});
  EXPECT_EQ(explain({"layered:n=9,k=7,r=3"}), named);
  EXPECT_EQ(explain({"-n", "9"}), named);
  EXPECT_TRUE(exits(regenfs({"explain", "absent.yaml"}), 2, "no such config"));
}

TEST_F(Explain, AVolumesCodeComesFromItsLabelsMountedOrNot) {
  fs::copy(SOURCE_ROOT "/config/examples/own-design.yaml", config());
  const json of_config = explain({config()});
  EXPECT_EQ(of_config["design"]["blocks"].at(1), json({2, 3, 5}));
  write_file(folder() / "key", "a key for the volume");
  ASSERT_TRUE(exits(command("init", {"--key-file", "key"}), 0));
  write_file(config(), "members: [disk1, disk2, disk3, disk4, disk5, disk6, disk7]\n");
  fs::remove_all(folder() / "disk1");
  EXPECT_EQ(explain({config()}), of_config);
  mount({"--key-file", "key"});
  EXPECT_EQ(explain({config()}), of_config);
  unmount();
  EXPECT_TRUE(exits(command("plan"), 0, "design=custom"));
  EXPECT_TRUE(exits(command("explain", {"--svg", config()}), 2, "the volume needs"));
}

TEST_F(Explain, MembersKeepTheirNumbersAfterAReshapeAndAPoolHasSlots) {
  init(4);
  ASSERT_TRUE(exits(command("reshape", {"--remove", "2", "--code", "reed-solomon:k=2"}), 0));
  const json repair = explain({config(), "--lost", "4"})["repair"];
  EXPECT_EQ(repair["helpers"].at(0)["member"], 1);
  EXPECT_EQ(repair["helpers"].at(1)["member"], 3);
  EXPECT_TRUE(exits(command("explain", {"--lost", "2"}), 2, "choose from 1, 3, 4"));
  ASSERT_TRUE(exits(command("add", {member(5)}), 0));
  EXPECT_TRUE(exits(command("explain", {"--lost", "2"}), 0, "To rebuild slot 2"));
}

TEST_F(Explain, RefusesWrongRequests) {
  write_file(config(), "members: [a, b, c]\n");
  const std::vector<std::pair<Words, std::string>> cases = {
      {{}, "needs --code"},
      {{config()}, "names no code"},
      {{config(), "--code", "clay:n=6,k=4"}, "not both"},
      {{"--code", "clay:n=6,k=4", "--lost", "7"}, "no member 7"},
      {{"--code", "clay:n=6,k=4", "--lost", "0"}, "no member 0"},
      {{"--code", "clay:n=6,k=4", "--helpers", "2,3"}, "needs 5 helpers"},
      {{"--code", "clay:n=6,k=4", "--helpers", "1,2"}, "the one that is lost"},
      {{"--code", "clay:n=6,k=4", "--helpers", "two"}, "not a member's number"},
      {{"--blocks", "1,2,3;1,2,4;3,4,5"}, "point"}};
  for (auto [arguments, words] : cases) {
    arguments.insert(arguments.begin(), "explain");
    EXPECT_TRUE(exits(regenfs(arguments), 2, words));
  }
}

// Runs the commands of docs/papers.md.
class Papers : public MountFixture {
 protected:
  // Checks that the first command under the heading prints the lines that the page shows, and gives
  // its output as JSON.
  json example(const std::string& heading) const {
    const std::string page = read_file(SOURCE_ROOT "/docs/papers.md");
    std::istringstream lines(
        page.substr(page.find("\n$ regenfs ", page.find("\n## " + heading)) + 11));
    std::string line;
    std::getline(lines, line);
    Words arguments = config::split_command(line);
    // Measured figures differ from one run to the next.
    if (arguments[0] != "compare") {
      const std::string text = regenfs(arguments).out;
      while (std::getline(lines, line) && line != "```") {
        EXPECT_THAT(text, HasSubstr(line == "..." ? "" : line + "\n"));
      }
    }
    arguments.emplace_back("--json");
    return json::parse(regenfs(arguments).out);
  }

  static std::vector<int> figures(const json& code) {
    return {code["alpha"], code["beta"], code["data_symbols"]};
  }
  // The symbols that each helper sends, by its number.
  static std::map<int, int> sends(const json& shown) {
    std::map<int, int> counts;
    for (const json& helper : shown["repair"]["helpers"])
      counts[helper["member"]] = helper["sends"];
    return counts;
  }
};

TEST_F(Papers, RashmiSectionIvA) {
  const json shown = example("Rashmi");
  EXPECT_EQ(figures(shown), (std::vector{4, 1, 9}));
  EXPECT_EQ(sends(shown), (std::map<int, int>{{2, 1}, {4, 1}, {5, 1}, {6, 1}}));
}

TEST_F(Papers, Tian2013TablesOneAndTwo) {
  const json shown = example("Tian, Aggarwal");
  EXPECT_EQ(figures(shown), (std::vector{4, 1, 23}));
  const std::vector<std::vector<int>> groups_on_disk = {
      {3, 4, 5, 9},  {1, 7, 8, 9},  {1, 5, 11, 12}, {1, 4, 6, 10}, {2, 5, 8, 10},
      {2, 6, 9, 12}, {2, 4, 7, 11}, {3, 6, 8, 11},  {3, 7, 10, 12}};
  std::vector<std::vector<int>> blocks_on_member;
  for (const json& holder : shown["members"]) {
    blocks_on_member.emplace_back();
    for (const json& symbol : holder["symbols"]) blocks_on_member.back().push_back(symbol["block"]);
  }
  EXPECT_EQ(blocks_on_member, groups_on_disk);
  EXPECT_EQ(sends(shown).size(), 8U);
  EXPECT_EQ(shown["repair"]["symbols_read"], 8);
}

TEST_F(Papers, Tian2015FigureThree) {
  const json shown = example("Tian, Sasidharan");
  EXPECT_EQ(figures(shown), (std::vector{12, 8, 30}));
  EXPECT_EQ(shown["design"]["blocks"].size(), 15U);
  EXPECT_EQ(shown["design"]["copies"], 3);
  EXPECT_EQ(sends(shown), (std::map<int, int>{{2, 8}, {3, 8}, {4, 8}}));
}

TEST_F(Papers, GoparajuSectionTwo) {
  const json row = example("Goparaju").at(0);
  const double data = row["data_bytes"];
  EXPECT_EQ(5 * row["alpha"].get<int>(), 2 * row["data_symbols"].get<int>());
  EXPECT_EQ(row["transferred_bound_bytes"], data * 3 / 4);
  EXPECT_NEAR(row["stored_bytes"].get<double>() / 5 / data, 2.0 / 5, 0.01);
  EXPECT_NEAR(row["transferred_bytes"].get<double>() / data, 3.0 / 4, 0.02);
}

TEST_F(Papers, WangAndLiaoExampleTwo) {
  std::map<std::string, std::vector<int>> by_spec;
  for (const json& code : example("Wang")) by_spec[code["code"]] = figures(code);
  EXPECT_EQ(by_spec["layered:n=12,k=11,d=11,r=3"], (std::vector{11, 2, 88}));
  EXPECT_EQ(by_spec["layered:n=12,k=11,d=11,r=3+4"], (std::vector{4, 1, 35}));
  EXPECT_EQ(by_spec["layered:n=12,k=11,d=11,r=4"], (std::vector{11, 3, 99}));
}

TEST_F(Papers, GoparajuFigureFour) {
  std::map<std::string, std::vector<std::pair<double, double>>> curves;
  for (const json& point : example("The papers' plots")) {
    curves[point["curve"]].emplace_back(point["overhead"], point["traffic_per_data"]);
  }
  EXPECT_THAT(read_file(folder() / "bounds.svg"), HasSubstr("n = 61, k = 55, d = 59"));
  const auto least_traffic = [&](const char* curve, double most_overhead) {
    double least = 9;
    for (const auto& [overhead, traffic] : curves.at(curve)) {
      if (overhead <= most_overhead) least = std::min(least, traffic);
    }
    return least;
  };
  // Construction 1 is the better one near the MSR point, and construction 2 near the MBR point.
  const double msr = curves["cut-set"].front().first;
  const double mbr = curves["cut-set"].back().first;
  EXPECT_DOUBLE_EQ(msr, 61.0 / 55);
  EXPECT_DOUBLE_EQ(mbr, 61 * 2.0 * 59 / (55 * (2 * 59 - 55 + 1)));
  EXPECT_LT(least_traffic("layered-msr", 1.03 * msr), least_traffic("layered-msr-2", 1.03 * msr));
  EXPECT_LT(least_traffic("layered-msr-2", mbr), least_traffic("layered-msr", mbr));
}

}  // namespace
}  // namespace regenfs::test
