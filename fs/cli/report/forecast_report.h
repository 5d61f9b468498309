// The output of `repair --dry-run`.
#pragma once

#include <string>

#include "fs/repair/forecast.h"

namespace regenfs::cli {

std::string forecast_as_text(const repair::RepairForecast& forecast);
std::string forecast_as_json(const repair::RepairForecast& forecast);

}  // namespace regenfs::cli
