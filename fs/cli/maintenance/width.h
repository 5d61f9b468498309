// Checks on the width, which is the code's n: the number of members that each segment lies on.
#pragma once

#include <regenfs/codec.h>

#include <optional>

namespace regenfs::cli {

// Throws UsageError unless a segment can be this wide among so many members.
void check_width(int width, int members);
// Throws UsageError if the code is wider than the members are many, or differs from --width.
void check_code_width(const codec::Code& code, std::optional<int> width, int members);

}  // namespace regenfs::cli
