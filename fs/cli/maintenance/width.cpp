#include "fs/cli/maintenance/width.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

void check_width(int width, int members) {
  if (width > members) {
    throw UsageError(
        fmt::format("the width {} is more than the {} members; each segment needs that many "
                    "different members, so lower the width or add members",
                    width, members));
  }
  if (width < 2 || width > codec::kMaxNodes) {
    throw UsageError(fmt::format("the width {} is out of range; give --width a number from 2 to {}",
                                 width, std::clamp(members, 2, codec::kMaxNodes)));
  }
}

void check_code_width(const codec::Code& code, std::optional<int> width, int members) {
  if (width && code.n() != *width) {
    throw UsageError(fmt::format("{} has the width {}, but --width says {}; give one only",
                                 code.spec(), code.n(), *width));
  }
  if (code.n() > members) {
    throw UsageError(
        fmt::format("{} needs {} members, but there are {}; leave n out, or change them",
                    code.spec(), code.n(), members));
  }
}

}  // namespace regenfs::cli
