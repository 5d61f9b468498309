#pragma once

#include <cmath>
#include <nlohmann/json.hpp>

namespace regenfs::cli {

// A whole number is written without ".0".
inline nlohmann::ordered_json ratio_as_json(double ratio) {
  if (ratio == std::floor(ratio)) return std::llround(ratio);
  return ratio;
}

}  // namespace regenfs::cli
