// `regenfs plan --sizes`: what each width would make of a set of disks.
#pragma once

#include <span>
#include <string>

#include "fs/cli/report/plan_report.h"
#include "fs/cli/report/width_estimate.h"

namespace regenfs::cli {

// The whole output. Throws UsageError, config::ConfigError or codec::CodeError for wrong options.
std::string plan_widths(const PlanOptions& options);

// An array with one width on each line.
std::string widths_as_json(std::span<const WidthEstimate> widths);

}  // namespace regenfs::cli
