// The picture of `regenfs plan --svg`: storage against repair traffic.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "regenfs/codec.h"

namespace regenfs::cli {

using CodeList = std::vector<std::shared_ptr<const codec::Code>>;

// An SVG document with a labelled point for each code, a ring around `chosen`, and the bounds for
// repairs from d helpers. All the codes have the same n and k.
std::string draw_trade_off(const CodeList& codes, const codec::Code& chosen, int d);

}  // namespace regenfs::cli
