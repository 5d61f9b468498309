// The picture of `plan --svg` and `compare --svg`: storage against repair traffic.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/cli/study/bounds.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

using CodeList = std::vector<std::shared_ptr<const codec::Code>>;

struct PlottedCode {
  std::shared_ptr<const codec::Code> code;
  TradeOffPoint expected;
  std::optional<TradeOffPoint> measured;
  bool chosen = false;  // It gets a ring.
};

struct TradeOffChart {
  // Each gets its cut-set bound. A single one also gets its space-sharing line. Not empty.
  std::vector<CodeShape> shapes;
  bool with_constructions = false;  // The curves that the layered codes of the first shape reach.
  std::vector<PlottedCode> codes;
  int lost_members = 1;  // In the repair whose traffic the codes show.
  std::string remark;    // A last line under the legend.
};

// An SVG document with a labelled point for each code.
std::string draw_trade_off(const TradeOffChart& chart);

}  // namespace regenfs::cli
