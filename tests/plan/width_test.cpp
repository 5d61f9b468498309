// `regenfs plan --sizes`.
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>
#include <random>
#include <sstream>

#include "fs/cli/report/plan_report.h"

namespace regenfs::test {
namespace {

using cli::PlanOptions;
using nlohmann::json;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr double kTiB = 1ULL << 40;
constexpr const char* kLayered = "layered:n=9,k=7,r=3";

std::string plan_text(const PlanOptions& options) {
  std::ostringstream out;
  EXPECT_EQ(cli::run_plan(options, out), 0);
  return out.str();
}

json plan_json(PlanOptions options) {
  options.json = true;
  return json::parse(plan_text(options));
}

std::vector<int> widths_of(const PlanOptions& options) {
  std::vector<int> widths;
  for (const json& row : plan_json(options)) widths.push_back(row["width"]);
  return widths;
}

double megabytes_per_second(const PlanOptions& options) {
  const json row = plan_json(options).at(0);
  return row["rebuilt_bytes"].get<double>() / row["rebuild_seconds"].get<double>() / 1e6;
}

double capacity_tib(const PlanOptions& options) {
  return plan_json(options).at(0)["capacity_bytes"].get<double>() / kTiB;
}

TEST(Widths, RebuildAtTheRatesThatTheDisksAllow) {
  const char* const reed_solomon = "reed-solomon:n=9,k=7";
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "9x4T"}), 100, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "24x4T", .spare = 0}), 100, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = reed_solomon, .sizes = "12x4T"}), 132, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = reed_solomon, .sizes = "24x4T"}), 276, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "12x4T"}), 243, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "24x4T"}), 508, 0.5);
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "12x4T", .seek_time = "0"}), 367,
              0.5);
  EXPECT_NEAR(megabytes_per_second(
                  {.code = kLayered, .sizes = "24x4T", .disk_rate = "200MB", .seek_time = "0"}),
              2 * 766.7, 0.5);
}

TEST(Widths, LargeMembersSlowTheRebuildOfAnUnequalPool) {
  // The other large member has a part in every segment, so it reads an eighth of all that is read.
  const double frames_per_second = 1 / (0.008 + (1 << 20) / 100e6);
  EXPECT_NEAR(megabytes_per_second({.code = kLayered, .sizes = "22x1T,2x20T"}),
              frames_per_second * (4 << 20) / 1e6, 0.5);
}

TEST(Widths, HoldWhatTheSizesAllow) {
  const char* const code = "reed-solomon:n=6,k=4";
  const char* const unequal = "1T,1T,2T,2T,3T,3T,4T,4T";
  EXPECT_NEAR(capacity_tib({.code = code, .sizes = unequal, .spare = 0}), 4 * 3, 1e-6);
  EXPECT_NEAR(capacity_tib({.code = code, .sizes = unequal}), 4 * 2, 1e-6);
  EXPECT_NEAR(capacity_tib({.code = code, .sizes = unequal, .spare = 2}), 4 * 1, 1e-6);
  EXPECT_NEAR(capacity_tib({.code = code, .sizes = "2T,5x8T"}), 4 * 2, 1e-6);
  EXPECT_NEAR(capacity_tib({.code = kLayered, .sizes = "12x4T"}), 11 * 4.0 / 9 * 23 / 4, 1e-6);
  EXPECT_NEAR(capacity_tib({.code = code, .sizes = " 1TB, 5X1000GB"}), 4e12 / kTiB, 1e-6);
}

TEST(Widths, EachHasTheFieldsOfItsCode) {
  for (const json& row : plan_json({.sizes = "4T,4T,8T,8T,8T,12T,12T"})) {
    const json code = plan_json({.code = row["code"].get<std::string>()});
    for (const auto& [key, value] : code.items()) EXPECT_EQ(row[key], value) << key;
    EXPECT_EQ(row["k"], row["n"].get<int>() - 2);
    EXPECT_EQ(row["spread"], row["n"] < 7);
    EXPECT_NEAR(row["transferred_bytes"].get<double>() / row["rebuilt_bytes"].get<double>(),
                row["repair_ratio"].get<double>(), 1e-6);
  }
}

TEST(Widths, AreThoseThatKeepTheToleranceAndTheSpare) {
  EXPECT_THAT(widths_of({.sizes = "1T,2T"}), ElementsAre(2));
  EXPECT_THAT(widths_of({.sizes = "6x1T"}), ElementsAre(3, 4, 5, 6));
  EXPECT_THAT(widths_of({.tolerate = 3, .sizes = "8x1T", .spare = 2}), ElementsAre(4, 5, 6));
  EXPECT_EQ(widths_of({.tolerate = 1, .sizes = "256x1024T"}).back(), 16);
}

TEST(Widths, NeverPromiseMoreThanTheDisksCanDo) {
  for (unsigned seed = 1; seed <= 40; ++seed) {
    std::mt19937 random(seed);
    std::string sizes;
    double raw_bytes = 0;
    const unsigned members = 2 + random() % 6;
    for (unsigned i = 0; i < members; ++i) {
      const std::uint64_t bytes = std::uint64_t{1} << (20 + random() % (seed % 2 == 0 ? 31 : 3));
      sizes += (i == 0 ? "" : ",") + std::to_string(bytes);
      raw_bytes += static_cast<double>(bytes);
    }
    SCOPED_TRACE("seed " + std::to_string(seed) + ": " + sizes);
    for (const json& row : plan_json({.sizes = sizes})) {
      const double rate = row["rebuilt_bytes_per_second"];
      const double disk_bytes_per_byte = 1 + row["disk_read_ratio"].get<double>();
      EXPECT_GT(row["capacity_bytes"], 0);
      EXPECT_LE(row["capacity_bytes"].get<double>() * row["overhead"].get<double>(), raw_bytes + 9);
      EXPECT_GT(rate, 0);
      EXPECT_LE(rate, 1.001e8 * (row["spread"] ? (members - 1) / disk_bytes_per_byte : 1));
    }
  }
}

TEST(Widths, TheTableStatesItsModelAndTheRisk) {
  EXPECT_THAT(plan_text({.sizes = "12x4T", .disk_rate = "100MB"}),
              AllOf(HasSubstr("12 members with 48.0 TiB"), HasSubstr("28.1 TiB"),
                    HasSubstr(" 243 "), HasSubstr("all disks"), HasSubstr("a new disk"),
                    HasSubstr("100 MB/s, takes 8 ms"), HasSubstr("3 members lost at once")));
}

TEST(Widths, WrongOptionsAreNamed) {
  const std::vector<std::pair<PlanOptions, std::string>> cases = {
      {{.sizes = ""}, "empty entry"},
      {{.sizes = "4T,,4T"}, "empty entry"},
      {{.sizes = "4T,4T,"}, "empty entry"},
      {{.sizes = "4T"}, "at least 2"},
      {{.sizes = "4T,big"}, "is not a size"},
      {{.sizes = "4T,-4T"}, "is not a size"},
      {{.sizes = "4T,4T/s"}, "is not a size"},
      {{.sizes = "4T,4Tbit"}, "is not a size"},
      {{.sizes = "0x4T"}, "a count and a size"},
      {{.sizes = "4Tx3"}, "a count and a size"},
      {{.sizes = "4,4,8"}, "too small"},
      {{.sizes = "4T,0T"}, "too small"},
      {{.sizes = "4T,2000T"}, "too large"},
      {{.sizes = "4T,99999999999999999999999T"}, "too large"},
      {{.sizes = "256x4T,4T"}, "at most 256"},
      {{.sizes = "4T,18446744073709551615x4T"}, "at most 256"},
      {{.tolerate = 4, .sizes = "4x4T"}, "choose 1 to 3"},
      {{.tolerate = 0, .sizes = "4x4T"}, "choose 1 to 3"},
      {{.tolerate = 32, .sizes = "40x4T"}, "choose 1 to 31"},
      {{.sizes = "6x4T", .spare = 4}, "at most 3"},
      {{.sizes = "6x4T", .spare = -1}, "0 or more"},
      {{.sizes = "6x4T", .disk_rate = "fast"}, "is not a rate"},
      {{.sizes = "6x4T", .disk_rate = "0"}, "too low"},
      {{.sizes = "6x4T", .seek_time = "soon"}, "not a length of time"},
      {{.sizes = "6x4T", .seek_time = "8"}, "such as 8ms"},
      {{.code = kLayered, .sizes = "6x4T"}, "9 wide"},
      {{.code = kLayered, .tolerate = 1, .sizes = "9x4T"}, "not both"},
      {{.n = 6, .sizes = "6x4T"}, "not both"},
      {{.svg = "plan.svg", .sizes = "6x4T"}, "--svg"},
      {{.n = 6, .spare = 1}, "need --sizes"}};
  for (const auto& wrong : cases) {
    EXPECT_THAT([&] { plan_text(wrong.first); },
                testing::ThrowsMessage<std::runtime_error>(HasSubstr(wrong.second)));
  }
}

}  // namespace
}  // namespace regenfs::test
