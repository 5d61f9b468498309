// The config's `cache: {path: ..., size: ...}`, as a row of the table in keys.h.
#pragma once

#include <string>

#include "config/config.h"
#include "config/value_reader.h"

namespace regenfs::config {

void read_cache(const ValueReader& in, const KeyAndValue& given, Config& config);
std::string write_cache(const Config& config);

}  // namespace regenfs::config
