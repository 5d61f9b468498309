// What the reports keep of a repair log. Its size does not grow with the log's.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "config/config.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {

class LogDigest {
 public:
  static constexpr std::size_t kNewestKept = 100;

  struct OfCode {
    std::uint64_t repairs = 0;
    repair::Figures figures;
  };

  void add(repair::Record record);

  const repair::LogTotals& totals() const { return totals_; }
  // Oldest first.
  const std::deque<repair::Record>& newest() const { return newest_; }
  // In the order of their first repairs. If there are many, the last stands for all the rest.
  const std::vector<OfCode>& codes() const { return codes_; }

  // The repairs in order, repairs_per_period() at a time, with their sums by index of codes().
  using Period = std::map<std::size_t, repair::Figures>;
  const std::vector<Period>& periods() const { return periods_; }
  std::uint64_t repairs_per_period() const { return repairs_per_period_; }
  std::int64_t first_time() const { return first_time_; }

 private:
  std::size_t index_of(const std::string& code);
  void halve_periods();

  repair::LogTotals totals_;
  std::deque<repair::Record> newest_;
  std::vector<OfCode> codes_;
  std::vector<Period> periods_;
  std::uint64_t repairs_per_period_ = 1;
  std::int64_t first_time_ = 0;
};

// A record's figures for each code that its frames used.
std::vector<repair::Figures> figures_by_code(const repair::Record& record);

// Builds the codes that a log names, each once.
class LoggedCodes {
 public:
  explicit LoggedCodes(const config::Config& config) : config_(config) {}

  // Null if the SPEC builds no code, or if the log has named very many already.
  const codec::Code* find(const std::string& spec);

 private:
  const config::Config& config_;
  std::map<std::string, std::shared_ptr<const codec::Code>> built_;
};

}  // namespace regenfs::cli
