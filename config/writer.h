// From the values of a Config to YAML that the reader takes back unchanged.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/config.h"

namespace regenfs::config {

// Any bytes as a scalar on one line, fit for use within brackets too.
std::string yaml_scalar(std::string_view value);

// An item of `members`, on one line. `domain` may be empty.
std::string yaml_member(const MemberLocation& member, std::string_view domain);

// A list in brackets.
std::string yaml_words(const std::vector<std::string>& words);

// The code's keys in the order in which people write them, each with its value on one line.
std::vector<std::pair<std::string, std::string>> yaml_code_entries(const codec::Spec& code);

// The code on one line. Within brackets it needs quotes.
std::string yaml_code_line(const codec::Spec& code, bool within_brackets);

}  // namespace regenfs::config
