#include <gmock/gmock.h>

#include <cmath>
#include <map>
#include <nlohmann/json.hpp>
#include <sstream>
#include <tuple>

#include "fs/cli/report/plan_report.h"
#include "tests/codec/table.h"
#include "tests/support/files.h"

namespace regenfs::test {
namespace {

using cli::PlanOptions;
using nlohmann::json;
using testing::AllOf;
using testing::HasSubstr;
using testing::Not;
using testing::ThrowsMessage;

std::string plan(const PlanOptions& options) {
  std::ostringstream out;
  EXPECT_EQ(cli::run_plan(options, out), 0);
  return out.str();
}

std::string picture(PlanOptions options) {
  const TemporaryFolder folder;
  options.svg = folder.path() / "plan.svg";
  plan(options);
  return read_file(*options.svg);
}

TEST(Plan, GivesEveryRowOfTheTableAsJson) {
  for (const TableRow& row : kTable) {
    SCOPED_TRACE(row.spec);
    const json code = json::parse(plan({.code = std::string(row.spec), .json = true}));
    EXPECT_EQ(code["code"], row.spec);
    EXPECT_EQ(code["alpha"], row.alpha * row.multiple);
    EXPECT_EQ(code["beta"], row.beta * row.multiple);
    EXPECT_EQ(code["data_symbols"], row.data_symbols * row.multiple);
    EXPECT_DOUBLE_EQ(code["overhead"], code["n"].get<double>() * row.alpha / row.data_symbols);
    EXPECT_DOUBLE_EQ(code["repair_ratio"], code["d"].get<double>() * row.beta / row.alpha);
    EXPECT_EQ(code["help_by_transfer"], code["disk_read_ratio"] == code["repair_ratio"]);
  }
}

TEST(Plan, TakesAMissingNFromTheOption) {
  EXPECT_THAT(plan({.code = "layered:k=7,r=3", .n = 9}),
              AllOf(HasSubstr("layered:n=9,k=7,d=8,r=3"), HasSubstr("1.565"),
                    HasSubstr("moves 2.00"), HasSubstr("read only what they send")));
}

TEST(Plan, SaysThatProductMatrixHelpersReadMoreThanTheySend) {
  EXPECT_THAT(plan({.code = "pm-msr:n=12,k=6,d=10"}),
              AllOf(HasSubstr("Disk reads:  10.00"), HasSubstr("the saving is on the wire")));
}

TEST(Plan, ShowsThatAGabidulinCodeIsSlower) {
  const auto work = [](const char* spec) {
    return json::parse(plan({.code = spec, .json = true}))["encode_work"].get<double>();
  };
  EXPECT_GT(work("layered:n=9,k=7,r=3,outer=gabidulin"), 1.3 * work("layered:n=9,k=7,r=3"));
  EXPECT_THAT(plan({.code = "layered:n=9,k=7,r=3,outer=gabidulin"}), HasSubstr("slower"));
}

TEST(Plan, MarksTheDefaultAndAdvisesOnDisksAndLinks) {
  EXPECT_THAT(
      plan({.n = 9, .tolerate = 2}),
      AllOf(HasSubstr("* layered:n=9,k=7,d=8,r=3 "), HasSubstr("  reed-solomon:n=9,k=7"),
            HasSubstr("  clay:n=9,k=7,d=8"), HasSubstr("Local disks: layered:n=9,k=7,d=8,r=3"),
            HasSubstr("Slow links:  layered:n=9,k=7,d=8,r=2")));
}

TEST(Plan, ListsOneDefaultThatFollowsTheRuleForEveryN) {
  for (int n = 2; n <= 16; ++n) {
    SCOPED_TRACE(n);
    const int k = n - (n <= 4 ? 1 : 2);
    double least_traffic = k;
    std::vector<double> defaults;
    for (const json& code : json::parse(plan({.n = n, .json = true}))) {
      EXPECT_EQ(code["k"], k);
      const bool qualifies = code["help_by_transfer"] && code["alpha"] <= 64 &&
                             code["overhead"] <= 1.25 * n / k + 1e-9;
      if (qualifies) least_traffic = std::min<double>(least_traffic, code["repair_ratio"]);
      if (code["default"]) defaults.push_back(code["repair_ratio"]);
      EXPECT_TRUE(qualifies || !code["default"]);
    }
    EXPECT_EQ(defaults, std::vector{least_traffic});
    EXPECT_TRUE(n == 2 || least_traffic < k);
  }
}

TEST(Plan, DrawsTheBoundsAndEveryListedCode) {
  for (const int n : {2, 6, 9, 14}) {
    const std::string svg = picture({.n = n});
    EXPECT_THAT(
        svg, AllOf(HasSubstr("cut-set bound"), HasSubstr("MSR and MBR"), HasSubstr(">Reed-Solomon"),
                   Not(HasSubstr("nan")), Not(HasSubstr("inf"))));
    for (const json& code : json::parse(plan({.n = n, .json = true}))) {
      EXPECT_THAT(svg, HasSubstr(code["code"].get<std::string>()));
    }
  }
}

TEST(Plan, DrawsOneCodeBesideReedSolomon) {
  EXPECT_THAT(picture({.code = "layered-msr:n=5,k=3,d=3,r=4"}),
              AllOf(HasSubstr("n = 5, k = 3, d = 3"), HasSubstr(">layered-msr r=4<"),
                    HasSubstr(">Reed-Solomon<")));
}

TEST(Plan, TakesKAndDAndShowsBetaAndM) {
  EXPECT_EQ(plan({.n = 9, .k = 6}), plan({.n = 9, .tolerate = 3}));
  EXPECT_THAT(plan({.k = 7, .d = 8}),
              AllOf(HasSubstr("alpha  beta      M"), HasSubstr("    4     1     23  default")));
  EXPECT_EQ(plan({.code = "pm-msr", .n = 6, .k = 3, .d = 4}), plan({.code = "pm-msr:n=6,k=3,d=4"}));
  std::vector<std::string> specs;
  for (const json& code : json::parse(plan({.n = 6, .json = true, .k = 3, .d = 4}))) {
    specs.push_back(code["code"]);
    EXPECT_EQ(code["d"], specs.back().starts_with("reed-solomon") ? 3 : 4);
    EXPECT_EQ(code["default"], false);
  }
  EXPECT_THAT(specs, testing::IsSupersetOf({"pm-msr:n=6,k=3,d=4", "pm-mbr:n=6,k=3,d=4",
                                            "clay:n=6,k=3,d=4", "layered:n=6,k=3,d=4,r=4",
                                            "layered-msr:n=6,k=3,d=4,r=4,construction=2"}));
}

TEST(Plan, PrintsCsv) {
  const std::string heading =
      "code,n,k,d,alpha,beta,data_symbols,overhead,repair_ratio,help_by_transfer,disk_read_ratio,"
      "encode_work";
  EXPECT_EQ(plan({.code = "reed-solomon:n=5,k=4", .csv = true}),
            heading + "\r\n\"reed-solomon:n=5,k=4,d=4\",5,4,4,1,1,4,1.25,4,true,4,1\r\n");
  EXPECT_THAT(plan({.n = 9, .csv = true}), testing::StartsWith(heading + ",default\r\n"));
  EXPECT_THAT(plan({.csv = true, .sizes = "6x1T"}), testing::StartsWith(heading + ",width,"));
  EXPECT_THAT(plan({.n = 5, .k = 3, .d = 3, .csv = true, .bounds = true}),
              HasSubstr("\r\n\"cut-set\",5,3,3,,2.0,1.5,0.4,"));
}

TEST(Plan, ReadsADesignHoweverItIsTyped) {
  for (const char* blocks :
       {"1,2,4;2,3,5;3,4,6;4,5,7;5,6,1;6,7,2;7,1,3",
        "[[1, 2, 4], [2, 3, 5], [3, 4, 6], [4, 5, 7], [5, 6, 1], [6, 7, 2], [7, 1, 3]]",
        "{(1,2,4),(2,3,5),(3,4,6),(4,5,7),(5,6,1),(6,7,2),(7,1,3)}",
        "0,1,3; 1,2,4; 2,3,5; 3,4,6; 4,5,0; 5,6,1; 6,0,2",
        "1 2 4\r\n2 3 5\r\n3 4 6\r\n4 5 7\r\n\r\n5 6 1\r\n6 7 2\r\n7 1 3\r\n"}) {
    EXPECT_THAT(plan({.blocks = blocks}),
                AllOf(HasSubstr("layered:n=7,k=5,d=6,r=3,design=custom"), HasSubstr("M=13")));
  }
  // Wang and Liao's example 1.
  EXPECT_THAT(plan({.tolerate = 1, .blocks = "1,2,4,6;1,2,5;1,3,4;1,3,5,6;2,3,4,5;2,3,6;4,5,6"}),
              HasSubstr("alpha=4 per member, beta=2 per helper, M=17"));
}

TEST(Plan, TheCurvesPassThroughTheCodesThatCanBeBuilt) {
  const std::map<std::string, std::string> curve_of = {
      {"layered:n=9,k=7,d=8,r=4,design=complete", "layered"},
      {"layered:n=9,k=7,d=8,r=3", "layered"},
      {"layered:n=7,k=4,d=5,r=4", "layered"},
      {"layered-msr:n=8,k=6,d=6,r=4", "layered-msr"},
      {"layered-msr:n=7,k=4,d=6,r=5", "layered-msr"},
      {"layered-msr:n=6,k=3,d=4,r=4,construction=2", "layered-msr-2"},
      {"layered:n=5,k=3,d=4,r=2", "cut-set"},
      {"pm-mbr:n=6,k=3,d=4", "space-sharing"},
      {"clay:n=8,k=4,d=5", "space-sharing"}};
  for (const auto& [spec, curve] : curve_of) {
    const json code = json::parse(plan({.code = spec, .json = true}));
    int hits = 0;
    for (const json& point : json::parse(plan({.code = spec, .json = true, .bounds = true}))) {
      const auto agrees = [&](const char* key) {
        return std::abs(point[key].get<double>() - code[key].get<double>()) < 1e-9;
      };
      if (point["curve"] == curve && agrees("overhead") && agrees("repair_ratio")) ++hits;
    }
    EXPECT_EQ(hits, 1) << spec;
  }
}

TEST(Plan, NoCurvePassesTheCutSetBoundAtAnySize) {
  for (const auto& [n, k, d] : {std::tuple(2, 1, 1), std::tuple(20, 18, 18), std::tuple(24, 8, 16),
                                std::tuple(61, 55, 60), std::tuple(300, 200, 250)}) {
    const PlanOptions options{.n = n, .json = true, .k = k, .d = d, .bounds = true};
    for (const json& point : json::parse(plan(options))) {
      const double alpha = point["alpha_per_data"];
      const double beta = point["beta_per_data"];
      double cut = 0;
      for (int i = 0; i < k; ++i) cut += std::min(alpha, (d - i) * beta);
      EXPECT_GT(cut, 1 - 1e-9) << point;
      EXPECT_TRUE(point["curve"] != "cut-set" || cut < 1 + 1e-9) << point;
    }
    EXPECT_THAT(picture(options), AllOf(HasSubstr("Tian"), Not(HasSubstr("nan"))));
  }
  EXPECT_THAT(plan({.n = 61, .k = 55}), HasSubstr("No volume can be made"));
}

TEST(Plan, RefusesWrongOptions) {
  const std::vector<std::pair<PlanOptions, std::string>> cases = {
      {{}, "--code SPEC, or -n"},
      {{.code = "clay:n=6,k=4", .tolerate = 1}, "not both"},
      {{.code = "clay:n=6,k=4", .n = 7}, "disagrees"},
      {{.n = 1}, "2 to 32"},
      {{.n = 33}, "2 to 32"},
      {{.n = 1001, .k = 900}, "on to 1000"},
      {{.n = 9, .tolerate = 2, .k = 7}, "not both"},
      {{.n = 9, .k = 9}, "1 to 8"},
      {{.n = 9, .k = 7, .d = 6}, "7 to 8"},
      {{.code = "clay:n=6,k=4", .k = 3}, "disagrees"},
      {{.code = "clay:n=6,k=4", .blocks = "1,2"}, "takes no blocks"},
      {{.blocks = "1,2,x"}, "'x' is not a member's number"},
      {{.blocks = "[]"}, "no block"},
      {{.n = 5, .tolerate = 5}, "1 to 4"},
      {{.n = 5, .tolerate = 0}, "1 to 4"}};
  for (const auto& wrong : cases) {
    EXPECT_THAT([&] { plan(wrong.first); },
                ThrowsMessage<codec::CodeError>(HasSubstr(wrong.second)));
  }
}

TEST(Plan, ReportsAPictureThatCannotBeWritten) {
  const TemporaryFolder folder;
  const PlanOptions options{.n = 6, .svg = folder.path() / "absent" / "plan.svg"};
  EXPECT_THAT([&] { plan(options); },
              ThrowsMessage<std::system_error>(HasSubstr("absent/plan.svg: No such file")));
}

}  // namespace
}  // namespace regenfs::test
