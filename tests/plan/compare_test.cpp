// `regenfs compare`, and the pictures of all three commands.
#include <gmock/gmock.h>
#include <sys/mount.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <csignal>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "fs/cli/study/sample_data.h"
#include "tests/support/memory_log.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;
using testing::AllOf;
using testing::HasSubstr;

class Compare : public MountFixture {
 protected:
  Compare() { fs::create_directory(scratch()); }
  void TearDown() override {
    EXPECT_TRUE(fs::is_empty(scratch()));
    if (small_disk_) umount2(scratch().c_str(), MNT_DETACH);
  }

  fs::path scratch() const { return folder() / "scratch"; }
  Words command_line(Words arguments) const {
    arguments.insert(arguments.begin(), {program(), "compare", "--dir", scratch()});
    return arguments;
  }
  Outcome compare(const Words& arguments) const {
    return run(command_line(arguments), {.directory = folder()});
  }
  json measure(Words arguments) const {
    arguments.emplace_back("--json");
    const Outcome outcome = compare(arguments);
    EXPECT_TRUE(exits(outcome, 0));
    return json::parse(outcome.out);
  }
  bool has_begun() const {
    const fs::directory_iterator first(scratch());
    return first != fs::directory_iterator() && fs::exists(first->path() / "volume");
  }
  bool use_small_disk() {
    return small_disk_ = ::mount("tmpfs", scratch().c_str(), "tmpfs", 0, "size=64m") == 0;
  }

 private:
  bool small_disk_ = false;
};

double number(const json& row, const char* key) { return row.at(key).get<double>(); }

TEST_F(Compare, MeasuresEachCodeInTheOrderGiven) {
  const Words specs = {"reed-solomon:n=6,k=4,d=4", "layered:n=7,k=5,d=6,r=3", "pm-msr:n=6,k=3,d=4"};
  Words arguments = specs;
  arguments.insert(arguments.end(), {"--size", "8M"});
  const json rows = measure(arguments);
  ASSERT_EQ(rows.size(), specs.size());
  for (std::size_t i = 0; i < specs.size(); ++i) {
    const json& row = rows[i];
    const json plan = json::parse(regenfs({"plan", "--code", specs[i], "--json"}).out);
    for (const auto& field : plan.items()) EXPECT_EQ(row.at(field.key()), field.value());
    EXPECT_EQ(row["result"], "ok");
    EXPECT_EQ(row["method"], "regenerate");
    EXPECT_EQ(row["helpers"].size(), row["d"]);
    EXPECT_EQ(row["data_bytes"], 8 << 20);
    EXPECT_NEAR(number(row, "stored_bound_bytes"), number(plan, "overhead") * (8 << 20), 1);
    EXPECT_NEAR(number(row, "transferred_bound_bytes") * number(row, "n"),
                number(row, "stored_bound_bytes") * number(plan, "repair_ratio"), 50);
    EXPECT_EQ(number(row, "rebuilt_bytes") * number(row, "n"), number(row, "stored_bytes"));
    // Headers and metadata are in every count, and in no formula.
    for (const std::string figure : {"stored", "transferred", "disk_read"}) {
      const double bound = row.at(figure + "_bound_bytes");
      EXPECT_GT(row.at(figure + "_bytes"), bound) << specs[i] << " " << figure;
      EXPECT_LT(row.at(figure + "_bytes"), 1.08 * bound) << specs[i] << " " << figure;
    }
    EXPECT_GT(row["seconds"], 0);
    EXPECT_GT(row["write_seconds"], 0);
  }
  EXPECT_GT(number(rows[2], "disk_read_bytes"), 1.9 * number(rows[2], "transferred_bytes"));
}

TEST_F(Compare, TakesTheShapeAsPlanDoes) {
  const auto codes_of = [](const json& rows) {
    Words codes;
    for (const json& row : rows) codes.push_back(row["code"]);
    return codes;
  };
  EXPECT_EQ(
      codes_of(measure({"-n", "4", "-k", "2", "-d", "2", "--size", "1"})),
      codes_of(json::parse(regenfs({"plan", "-n", "4", "-k", "2", "-d", "2", "--json"}).out)));
  EXPECT_EQ(codes_of(measure({"clay", "pm-mbr:k=2", "-n", "5", "--size", "1"})),
            (Words{"clay:n=5,k=3,d=4", "pm-mbr:n=5,k=2,d=4"}));
}

TEST_F(Compare, LosesAsManyAsTheCodeSurvives) {
  for (const json& row : measure({"-n", "4", "--tolerate", "3", "--lose", "3", "--size", "1M"})) {
    EXPECT_EQ(row["lost_members"], json({2, 3, 4}));
    EXPECT_EQ(4 * number(row, "rebuilt_bytes"), 3 * number(row, "stored_bytes"));
  }
  const json row = measure({"layered:n=9,k=7,r=3", "--lose", "2", "--size", "8M"}).at(0);
  EXPECT_EQ(row["method"], "decode");
  EXPECT_FALSE(row.contains("shared_with"));
  EXPECT_NEAR(number(row, "transferred_bytes") / number(row, "transferred_bound_bytes"), 1.04,
              0.04);
}

TEST_F(Compare, StoresTheUsersOwnFilesWithTheUsersOwnDesign) {
  write_file(folder() / "data" / "a" / "deep" / "\xff<one>", random_bytes(1'500'000, 1));
  write_file(folder() / "data" / "a" / "empty", "");
  write_file(folder() / "data" / "b", random_bytes(77, 2));
  fs::create_symlink("..", folder() / "data" / "loop");
  fs::copy(SOURCE_ROOT "/config/examples/own-design.yaml", config());
  const Snapshot before = snapshot(folder() / "data");
  const json row = measure({config(), "--data", "data"}).at(0);
  EXPECT_EQ(row["code"], "layered:n=7,k=5,d=6,r=3,design=custom");
  EXPECT_EQ(row["data_bytes"], 1'500'077);
  EXPECT_EQ(snapshot(folder() / "data"), before);
  EXPECT_FALSE(fs::exists(folder() / "disk1"));
}

TEST_F(Compare, WritesATableCsvAPictureAndAPage) {
  const Words common = {"-n", "4", "--size", "4M"};
  Words drawn = common;
  drawn.insert(drawn.end(), {"--svg", "c.svg", "--html", "c.html"});
  const Outcome text = compare(drawn);
  EXPECT_TRUE(
      exits(text, 0, "stored MiB  bound  sent MiB  bound  read MiB  bound  seconds  bound"));
  for (const json& code : json::parse(regenfs({"plan", "-n", "4", "--json"}).out)) {
    for (const std::string& report :
         {text.out, read_file(folder() / "c.svg"), read_file(folder() / "c.html")}) {
      EXPECT_THAT(report, HasSubstr(code["code"].get<std::string>()));
    }
  }
  EXPECT_THAT(read_file(folder() / "c.svg"),
              AllOf(HasSubstr("cut-set bound"), HasSubstr("measured in a real repair")));
  EXPECT_THAT(
      compare({"clay:n=4,k=2", "--size", "1", "--csv"}).out,
      AllOf(testing::StartsWith("code,n,k,d,alpha,beta,data_symbols,"), HasSubstr(",stored_bytes,"),
            HasSubstr(",transferred_bytes,"), HasSubstr("\r\n\"clay:n=4,k=2,d=3\",4,2,3,4,2,8,")));
}

TEST_F(Compare, NeedsNoRootAndNoFuse) {
  if (geteuid() != 0) GTEST_SKIP() << "the other tests have shown it";
  fs::permissions(folder(), fs::perms::all);
  fs::permissions(scratch(), fs::perms::all);
  fs::copy(program(), folder() / "regenfs");
  EXPECT_TRUE(exits(run({folder() / "regenfs", "compare", "clay:n=4,k=2", "--size", "1M"},
                        {.environment = {"TMPDIR=" + scratch().string(), "PATH="}, .user = 65534}),
                    0, "verified"));
}

TEST_F(Compare, NoSignalLeavesAnythingBehind) {
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGKILL}) {
    Process process(command_line({"-n", "9", "--size", "64M", "--svg", folder() / "c.svg"}));
    ASSERT_TRUE(eventually([&] { return has_begun(); }));
    process.signal(signal);
    if (signal == SIGINT) process.signal(signal);
    if (signal == SIGKILL) {
      process.wait();
      EXPECT_TRUE(eventually([&] { return fs::is_empty(scratch()); }));
    } else {
      EXPECT_TRUE(exits(process.wait(), 3, "interrupted"));
      EXPECT_TRUE(fs::is_empty(scratch())) << signal;
    }
    EXPECT_FALSE(fs::exists(folder() / "c.svg"));
  }
}

TEST_F(Compare, AFullDiskIsNamedAndLeavesNothingBehind) {
  if (!use_small_disk()) GTEST_SKIP() << "needs root";
  EXPECT_TRUE(exits(compare({"-n", "9", "--size", "1G"}), 3, "and 64.0 MiB are free"));
  // The shards would fit, but not beside the volume's reserve.
  EXPECT_TRUE(exits(compare({"reed-solomon:n=16,k=15", "--size", "56M"}), 3, "no space in"));
  EXPECT_TRUE(fs::is_empty(scratch()));

  Process process(command_line({"-n", "9", "--size", "12M"}));
  ASSERT_TRUE(eventually([&] { return has_begun(); }));
  process.signal(SIGSTOP);
  std::ofstream(scratch() / "filler") << std::string(64 << 20, 'x');
  process.signal(SIGCONT);
  EXPECT_TRUE(exits(process.wait(), 3, "no space in"));

  std::ofstream(scratch() / "filler", std::ios::app) << std::string(64 << 20, 'x');
  EXPECT_TRUE(exits(regenfs({"plan", "-n", "9", "--svg", scratch() / "p.svg"}), 3, "No space"));
  fs::remove(scratch() / "filler");
}

TEST_F(Compare, RefusesWrongRequestsBeforeAnyWork) {
  fs::create_directory(folder() / "hollow");
  const std::vector<std::pair<Words, std::string>> cases = {
      {{}, "needs -n"},
      {{"-n", "33"}, "2 to 32"},
      {{"-n", "33", "-k", "30"}, "2 to 32"},
      {{"-n", "6", "-k", "4", "-d", "3"}, "4 to 5"},
      {{"absent.yaml"}, "no such config"},
      {{"clay:k=4"}, "needs a value for n"},
      {{"clay:n=6,k=4", "mud:n=6,k=4"}, "no code family"},
      {{"clay:n=6,k=4", "-n", "7"}, "disagrees"},
      {{"-n", "6", "--lose", "3"}, "survives the loss of 2"},
      {{"-n", "6", "--lose", "0"}, "1 or more"},
      {{"-n", "6", "--size", "0"}, "at least 1 byte"},
      {{"-n", "6", "--size", "lots"}, "not a size"},
      {{"-n", "6", "--data", "absent"}, "No such file"},
      {{"-n", "6", "--data", "hollow"}, "holds no data"},
      {{"-n", "6", "--data", "/dev/null"}, "neither a file nor a directory"},
      {Words(65, "clay:n=6,k=4"), "at most 64"}};
  for (const auto& [arguments, words] : cases) EXPECT_TRUE(exits(compare(arguments), 2, words));
  EXPECT_TRUE(exits(regenfs({"compare", "-n", "6", "--dir", "absent"}), 2, "no directory"));
  const Outcome unwritable = compare({"-n", "6", "--svg", "absent/c.svg"});
  EXPECT_TRUE(exits(unwritable, 3, "absent/c.svg: No such file"));
  EXPECT_EQ(unwritable.out, "");
}

TEST(SampleData, VerifyingFindsOneWrongByteAndASourceThatChanged) {
  const TemporaryFolder folder;
  write_file(folder.path() / "file", random_bytes(1'200'000, 3));
  const auto quiet = [](std::uint64_t /*done*/) {};
  const cli::SampleData data = cli::SampleData::found_at(folder.path(), quiet);
  MemoryLog log;
  volume::Volume files(log, {.background = false});
  data.store(files, quiet);
  data.verify(files, quiet);
  const volume::InodeId file = files.resolve("/file").value().inode;
  Bytes last(1);
  files.read(file, 1'199'999, last);
  last[0] ^= 1;
  files.write(file, 1'199'999, last);
  EXPECT_THAT([&] { data.verify(files, quiet); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("did not read back")));
  write_file(folder.path() / "file", "shorter");
  EXPECT_THAT([&] { data.verify(files, quiet); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("changed during")));
}

struct Label {
  std::string words;
  double left = 0;
  double right = 0;
  double baseline = 0;
};

// The level texts of a picture, with the room that they take in a wide font such as DejaVu Sans.
std::vector<Label> labels_of(const std::string& svg) {
  std::vector<Label> labels;
  std::istringstream lines(svg);
  for (std::string line; std::getline(lines, line);) {
    const auto has = [&](const char* part) { return line.find(part) != std::string::npos; };
    if (!line.starts_with("<text") || has("rotate")) continue;
    const auto value = [&](const std::string& name) {
      return std::stod(line.substr(line.find(" " + name + "=\"") + name.size() + 3));
    };
    const std::size_t start = line.find('>') + 1;
    const std::string words = line.substr(start, line.rfind('<') - start);
    const double width =
        0.56 * static_cast<double>(words.size()) * (has("font-size") ? value("font-size") : 12);
    const double left = value("x") - (has("\"end\"") ? width : (has("\"middle\"") ? width / 2 : 0));
    labels.push_back({words, left, left + width, value("y")});
  }
  return labels;
}

// Whether one of the thin lines that lead from dots to their labels runs through this label.
bool is_struck_through(const Label& label, const std::string& svg) {
  std::istringstream lines(svg);
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with("<polyline") || line.find("width=\"0.6") == std::string::npos) continue;
    std::ranges::replace(line, ',', ' ');
    std::istringstream points(line.substr(line.find('"') + 1));
    std::array<double, 4> ends{};
    for (double& value : ends) points >> value;
    for (int step = 0; step <= 100; ++step) {
      const double x = std::lerp(ends[0], ends[2], step / 100.0);
      const double y = std::lerp(ends[1], ends[3], step / 100.0);
      if (x > label.left && x < label.right && std::abs(y - (label.baseline - 4)) < 5) return true;
    }
  }
  return false;
}

TEST_F(Compare, NoLabelInAnyPictureOverlapsAnother) {
  const std::vector<Words> commands = {
      {"plan", "-n", "6"},
      {"plan", "-n", "9"},
      {"plan", "-n", "14"},
      {"plan", "-n", "61", "-k", "55", "-d", "59"},
      {"compare", "-n", "6", "--size", "2M"},
      {"compare", "-n", "9", "--lose", "2", "--size", "4M"},
      {"compare", "clay:n=6,k=4", "pm-mbr:n=6,k=3", "clay:n=6,k=4", "--size", "2M"},
      {"explain", "--code", "pm-msr:n=6,k=3"},
      {"explain", "--code", "layered:n=9,k=7,r=3", "--lost", "9"},
      {"explain", "--code", "layered:n=14,k=12,r=4"},
      {"explain", "--code", "clay:n=14,k=10"}};
  for (Words arguments : commands) {
    SCOPED_TRACE(testing::PrintToString(arguments));
    arguments.insert(arguments.end(), {"--svg", "picture.svg"});
    ASSERT_TRUE(exits(regenfs(arguments), 0));
    const std::string svg = read_file(folder() / "picture.svg");
    const double width = std::stod(svg.substr(svg.find("width=\"") + 7));
    const std::vector<Label> labels = labels_of(svg);
    ASSERT_GT(labels.size(), 20U);
    for (auto one = labels.begin(); one != labels.end(); ++one) {
      EXPECT_TRUE(one->left >= 0 && one->right <= width) << one->words;
      EXPECT_FALSE(is_struck_through(*one, svg)) << one->words;
      const auto other = std::find_if(labels.begin(), one, [&](const Label& earlier) {
        return std::abs(earlier.baseline - one->baseline) < 11 && earlier.left < one->right &&
               one->left < earlier.right;
      });
      EXPECT_TRUE(other == one) << one->words << " covers " << other->words;
    }
  }
}

}  // namespace
}  // namespace regenfs::test
