// Reads the value of the key `members`: a list of locations, each alone or with its domain.
#pragma once

#include <array>
#include <string_view>

#include "config/config.h"
#include "config/value_reader.h"

namespace regenfs::config {

// The keys of a member that is written as a map.
inline constexpr std::array<std::string_view, 2> kMemberKeys = {"path", "domain"};

// Fills in `config.members` and `config.domains`.
void read_members(const ValueReader& in, const KeyAndValue& given, Config& config);

}  // namespace regenfs::config
