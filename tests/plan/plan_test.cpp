#include <gmock/gmock.h>

#include <nlohmann/json.hpp>
#include <sstream>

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

TEST(Plan, RefusesWrongOptions) {
  const std::vector<std::pair<PlanOptions, std::string>> cases = {
      {{}, "--code SPEC, or -n"},
      {{.code = "clay:n=6,k=4", .tolerate = 1}, "not both"},
      {{.code = "clay:n=6,k=4", .n = 7}, "disagrees"},
      {{.n = 1}, "2 to 32"},
      {{.n = 33}, "2 to 32"},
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
