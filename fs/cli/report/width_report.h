// `regenfs plan --sizes`: what each width would make of a set of disks.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "fs/cli/report/plan_report.h"
#include "fs/cli/report/width_estimate.h"

namespace regenfs::cli {

// The whole output, which is text unless there is a format. Throws UsageError, config::ConfigError
// or codec::CodeError for wrong options.
std::string plan_widths(const PlanOptions& options, std::optional<RowFormat> format);

std::string widths_as_rows(std::span<const WidthEstimate> widths, RowFormat format);

}  // namespace regenfs::cli
