// `regenfs plan --sizes`.
#include <gmock/gmock.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <iostream>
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

TEST(Widths, OneWidthListsItsCodes) {
  const json rows = plan_json({.sizes = "12x4T", .width = 9});
  ASSERT_EQ(rows.size(), plan_json({.n = 9}).size());
  EXPECT_THAT(widths_of({.sizes = "12x4T", .width = 9}), testing::Each(9));
  EXPECT_THAT(widths_of({.code = "clay:k=4", .sizes = "12x4T", .width = 6}), ElementsAre(6));
}

constexpr double kYear = 365.25 * 24 * 3600;

// Lives through years with disks that fail, and with segments that lie on some of them. It takes
// only times and sizes from the plan.
class DiskYears {
 public:
  DiskYears(const json& row, int disks, double yearly_rate, double unreadable, double delay)
      : disks_(disks),
        width_(row["n"]),
        tolerance_(width_ - row["k"].get<int>()),
        lifetime_(-std::log(1 - yearly_rate) / kYear),
        delay_(delay),
        regenerating_(row["rebuild_seconds"].get<double>() / kSegments),
        decoding_(row["decode_rebuild_seconds"].get<double>() / kSegments) {
    const double reads = tolerance_ == 1
                             ? row["disk_read_ratio"].get<double>()
                             : row["data_symbols"].get<double>() / row["alpha"].get<double>();
    const double bits = 8 * reads * row["rebuilt_bytes"].get<double>() / kSegments;
    bad_sector_ = std::bernoulli_distribution(1 - std::exp(-bits * unreadable));
  }

  bool loses_data_in_a_year() {
    now_ = 0;
    missing_.clear();
    fails_at_.resize(disks_);
    for (double& time : fails_at_) time = lifetime_(random_);
    while (now_ < kYear) {
      if (missing_.empty()) {
        now_ = std::ranges::min(fails_at_);
        pass(0);
      }
      if (!rebuild()) return now_ < kYear;
      fails_at_[missing_.front()] = now_ + lifetime_(random_);
      missing_.pop_front();
    }
    return false;
  }

 private:
  static constexpr int kSegments = 16;
  static constexpr double kNever = 1e300;

  // False if too many are missing.
  bool pass(double seconds) {
    now_ += seconds;
    for (int disk = 0; disk < disks_; ++disk) {
      if (fails_at_[disk] > now_) continue;
      fails_at_[disk] = kNever;
      missing_.push_back(disk);
    }
    return std::ssize(missing_) <= tolerance_;
  }

  bool rebuild() {
    if (!pass(delay_)) return false;
    for (int segment = 0; segment < kSegments; ++segment) {
      // Its other shards lie on disks drawn at random, and the missing ones are asked first.
      int lacking = 1;
      for (int other = 1; other < std::ssize(missing_); ++other) {
        if (static_cast<int>(random_() % (disks_ - other)) < width_ - lacking) ++lacking;
      }
      if (lacking == tolerance_ && bad_sector_(random_)) return false;
      if (!pass(lacking == 1 ? regenerating_ : decoding_)) return false;
    }
    return true;
  }

  int disks_;
  int width_;
  int tolerance_;
  std::exponential_distribution<double> lifetime_;
  double delay_;
  double regenerating_;
  double decoding_;
  std::bernoulli_distribution bad_sector_;
  std::mt19937_64 random_{20'130'707};
  double now_ = 0;
  std::vector<double> fails_at_;
  std::deque<int> missing_;
};

TEST(LossChance, AgreesWithAMonteCarloRun) {
  struct Case {
    const char* code;
    int disks;
    const char* disk_rate;
    double yearly_rate;
    const char* unreadable;
    int delay_days;
  };
  for (const Case& each :
       {Case{"reed-solomon:n=5,k=4", 5, "10MB", 0.3, "0", 0},
        Case{"layered:n=6,k=5,r=3", 8, "100MB", 0.1, "3e-15", 0},
        Case{kLayered, 9, "5MB", 0.5, "0", 0}, Case{kLayered, 12, "3MB", 0.4, "0", 0},
        Case{kLayered, 16, "10MB", 0.4, "1e-14", 0},
        Case{"reed-solomon:n=9,k=7", 12, "100MB", 0.3, "1e-14", 10},
        Case{"clay:n=8,k=5", 14, "3MB", 0.6, "1e-14", 2}}) {
    const json row = plan_json({.code = each.code,
                                .sizes = std::to_string(each.disks) + "x4T",
                                .disk_rate = each.disk_rate,
                                .failure_rate = std::to_string(each.yearly_rate),
                                .unreadable_rate = each.unreadable,
                                .repair_delay = std::to_string(each.delay_days) + "d"})
                         .at(0);
    DiskYears disks(row, each.disks, each.yearly_rate, std::stod(each.unreadable),
                    each.delay_days * 86400.0);
    // So many losses leave a standard error of 3%.
    constexpr int kLosses = 1000;
    int years = 0;
    for (int losses = 0; losses < kLosses; ++years) losses += disks.loses_data_in_a_year() ? 1 : 0;
    const double sampled = static_cast<double>(kLosses) / years;
    const double estimated = row["yearly_loss_chance"];
    EXPECT_NEAR(estimated / sampled, 1, 0.2) << each.code << " on " << each.disks;
    std::cout << each.code << " on " << each.disks << " disks: estimated " << estimated
              << ", sampled " << sampled << "\n";
  }
}

TEST(LossChance, IsTheTextbookFigureAtLowRatesAndNeverVanishes) {
  const json row =
      plan_json({.code = "reed-solomon:n=9,k=7", .sizes = "9x4T", .failure_rate = "1%"}).at(0);
  // One of 9 fails, and then 2 of the other 8 within its rebuild.
  const double rate = -std::log(0.99);
  const double meanwhile = rate * row["rebuild_seconds"].get<double>() / kYear;
  EXPECT_NEAR(row["yearly_loss_chance"].get<double>() / (9 * rate * 28 * meanwhile * meanwhile), 1,
              0.01);
  EXPECT_EQ(row["yearly_loss_by_sectors"], 0);
  const double tiny = plan_json({.code = "reed-solomon:n=20,k=8",
                                 .sizes = "20x4T",
                                 .failure_rate = "1%"})[0]["yearly_loss_chance"];
  EXPECT_TRUE(tiny > 0 && tiny < 1e-50) << tiny;
  const json hopeless = plan_json({.sizes = "4x1024T", .disk_rate = "1", .failure_rate = "99%"});
  for (const json& width : hopeless) {
    EXPECT_TRUE(width["yearly_loss_chance"] > 0.9 && width["yearly_loss_chance"] <= 1) << width;
  }
}

TEST(LossChance, TheTableStatesItsModel) {
  EXPECT_THAT(plan_text({.sizes = "12x4T", .failure_rate = "0.02", .unreadable_rate = "1e-15"}),
              AllOf(HasSubstr("loss in a year"), HasSubstr(" 1 in "), HasSubstr("2% of disks fail"),
                    HasSubstr("1e-15 per bit read")));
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
      {{.sizes = "6x4T", .width = 7}, "7 wide"},
      {{.k = 3, .sizes = "6x4T"}, "need --width"},
      {{.sizes = "6x4T", .failure_rate = "2"}, "such as 2% or 0.02"},
      {{.sizes = "6x4T", .failure_rate = "100%"}, "below 100%"},
      {{.sizes = "6x4T", .failure_rate = "nan"}, "no share"},
      {{.sizes = "6x4T", .failure_rate = "2%", .unreadable_rate = "1e14"}, "such as 1e-15"},
      {{.sizes = "6x4T", .unreadable_rate = "1e-14"}, "need --failure-rate"},
      {{.n = 6, .failure_rate = "2%"}, "need --sizes"},
      {{.n = 6, .spare = 1}, "need --sizes"}};
  for (const auto& wrong : cases) {
    EXPECT_THAT([&] { plan_text(wrong.first); },
                testing::ThrowsMessage<std::runtime_error>(HasSubstr(wrong.second)));
  }
}

}  // namespace
}  // namespace regenfs::test
