// What a salvage or a check found, in each of their formats.
#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "fs/salvage/salvage.h"

namespace regenfs::cli {

std::string salvage_as_text(const salvage::SalvageOutcome& outcome, const config::Config& config,
                            bool dry_run);
std::string salvage_as_json(const salvage::SalvageOutcome& outcome, bool dry_run);

struct CheckFindings {
  std::vector<std::string> problems;
  // False if the tree cannot be read while members are away. `problems` then says why each is.
  bool has_verdict = true;

  bool consistent() const { return has_verdict && problems.empty(); }
};

std::string check_as_text(const CheckFindings& findings, const config::Config& config);
std::string check_as_json(const CheckFindings& findings);

}  // namespace regenfs::cli
