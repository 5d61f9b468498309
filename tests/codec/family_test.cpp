// Compares what is written by hand for each family with the table of families.
#include "codec/src/families/family.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <iterator>
#include <set>
#include <sstream>
#include <string>

#include "tests/codec/table.h"
#include "tests/support/files.h"
#include "tests/support/process.h"

namespace regenfs::test {
namespace {

std::set<std::string> family_names(const std::string& suffix = "") {
  std::set<std::string> names;
  for (const codec::ListedFamily& listed : codec::families()) {
    names.insert(std::string(listed.family->name) + suffix);
  }
  return names;
}

TEST(Families, EachFileHasOneRow) {
  std::set<std::string> files;
  for (const auto& file : std::filesystem::directory_iterator(SOURCE_ROOT "/codec/src/families")) {
    std::string name = file.path().stem();
    std::ranges::replace(name, '_', '-');
    if (name != "family" && name != "table") files.insert(name);
  }
  EXPECT_EQ(files, family_names());
  EXPECT_EQ(files.size(), codec::families().size());
}

TEST(Families, BashCompletionOffersJustThese) {
  const std::string script = SOURCE_ROOT "/scripts/packaging/completion.bash";
  std::istringstream offered(run({"bash", "-c",
                                  R"(source "$0"; COMP_WORDS=(regenfs init --code ""); COMP_CWORD=3
                                     _regenfs; echo "${COMPREPLY[@]}")",
                                  script})
                                 .out);
  const std::set<std::string> words(std::istream_iterator<std::string>{offered}, {});
  EXPECT_EQ(words, family_names(":"));
}

TEST(Families, EachIsTestedAndDescribed) {
  std::set<std::string> tested;
  for (const TableRow& row : kTable) tested.insert(codec::Spec::parse(row.spec).family);
  for (const TableRow& row : kVariants) tested.insert(codec::Spec::parse(row.spec).family);
  EXPECT_EQ(tested, family_names());
  const std::string manual = read_file(SOURCE_ROOT "/docs/codes.md");
  for (const std::string& name : family_names()) {
    EXPECT_NE(manual.find("\n| `" + name + "`"), std::string::npos) << name;
  }
}

// The planner never builds a code whose estimate is beaten, so one that is too high hides a code.
TEST(Families, EstimatesAreLowerBounds) {
  constexpr double kRounding = 1e-9;
  int compared = 0;
  for (const codec::ListedFamily& listed : codec::families()) {
    if (listed.family->estimates == nullptr) continue;
    for (const int k : {3, 4, 5}) {
      for (const codec::CodeEstimate& estimate : listed.family->estimates(6, k)) {
        SCOPED_TRACE(estimate.spec);
        const auto code = codec::Code::create(codec::Spec::parse(estimate.spec));
        EXPECT_LE(estimate.least_overhead, code->overhead() + kRounding);
        EXPECT_LE(estimate.least_repair_ratio, code->repair_ratio() + kRounding);
        EXPECT_LE(estimate.least_alpha, code->alpha());
        ++compared;
      }
    }
  }
  EXPECT_GT(compared, 0);
}

}  // namespace
}  // namespace regenfs::test
