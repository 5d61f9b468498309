// `regenfs compare` in each of its formats. There is at least one trial, and all had the same data
// and as many members lost.
#pragma once

#include <span>
#include <string>

#include "fs/cli/report/plan_report.h"
#include "fs/cli/study/code_trial.h"

namespace regenfs::cli {

std::string comparison_as_text(std::span<const TrialResult> trials);
std::string comparison_as_rows(std::span<const TrialResult> trials, RowFormat format);
std::string comparison_as_html(std::span<const TrialResult> trials);
// An SVG document.
std::string draw_comparison(std::span<const TrialResult> trials);

}  // namespace regenfs::cli
