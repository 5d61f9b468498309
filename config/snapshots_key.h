// The config's `snapshots: {hourly: 24, daily: 30}`, as a row of the table in keys.h.
#pragma once

#include <string>

#include "config/config.h"
#include "config/value_reader.h"

namespace regenfs::config {

void read_snapshots(const ValueReader& in, const KeyAndValue& given, Config& config);
std::string write_snapshots(const Config& config);

}  // namespace regenfs::config
