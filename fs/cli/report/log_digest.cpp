#include "fs/cli/report/log_digest.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace regenfs::cli {
namespace {

constexpr std::size_t kMostCodesApart = 8;
constexpr std::size_t kMostPeriods = 128;
constexpr std::size_t kMostCodesBuilt = 64;

}  // namespace

std::vector<repair::Figures> figures_by_code(const repair::Record& record) {
  return record.per_code.empty() ? std::vector{record.total} : record.per_code;
}

void LogDigest::add(repair::Record record) {
  if (totals_.lines == 0) first_time_ = record.time;
  if (totals_.lines == repairs_per_period_ * kMostPeriods) halve_periods();
  if (totals_.lines % repairs_per_period_ == 0) periods_.emplace_back();
  totals_.add(record);
  for (const repair::Figures& figures : figures_by_code(record)) {
    const std::size_t index = index_of(figures.code);
    ++codes_[index].repairs;
    codes_[index].figures.add(figures);
    periods_.back()[index].add(figures);
  }
  if (newest_.size() == kNewestKept) newest_.pop_front();
  newest_.push_back(std::move(record));
}

std::size_t LogDigest::index_of(const std::string& code) {
  const auto found =
      std::ranges::find_if(codes_, [&](const OfCode& known) { return known.figures.code == code; });
  if (found != codes_.end()) return found - codes_.begin();
  if (codes_.size() < kMostCodesApart) {
    codes_.push_back({.figures = {code}});
  } else {
    codes_.back().figures.code = "other codes";
  }
  return codes_.size() - 1;
}

void LogDigest::halve_periods() {
  std::vector<Period> longer(periods_.size() / 2);
  for (std::size_t i = 0; i < periods_.size(); ++i) {
    for (const auto& [index, figures] : periods_[i]) longer[i / 2][index].add(figures);
  }
  periods_ = std::move(longer);
  repairs_per_period_ *= 2;
}

const codec::Code* LoggedCodes::find(const std::string& spec) {
  if (const auto found = built_.find(spec); found != built_.end()) return found->second.get();
  if (built_.size() == kMostCodesBuilt) return nullptr;
  std::shared_ptr<const codec::Code>& code = built_[spec];
  try {
    codec::Spec request = codec::Spec::parse(spec);
    // Only the config has the blocks of a design of the user's own.
    if (config_.code && spec.find("design=custom") != std::string::npos) {
      request.blocks = config_.code->blocks;
    }
    code = codec::Code::create(request);
  } catch (const std::runtime_error&) {
    return nullptr;
  }
  return code.get();
}

}  // namespace regenfs::cli
