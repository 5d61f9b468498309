// Reads the value of the key `code`: a SPEC on one line, or a map.
#pragma once

#include <regenfs/codec.h>

#include <array>
#include <string_view>

#include "config/value_reader.h"

namespace regenfs::config {

// The keys of the map. The codec says which of them a family takes.
inline constexpr std::array<std::string_view, 9> kCodeKeys = {
    "family", "n", "k", "d", "r", "design", "outer", "construction", "blocks"};

codec::Spec read_spec(const ValueReader& in, const YamlNode& node);

}  // namespace regenfs::config
