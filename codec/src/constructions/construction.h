// What a family hands over: its equations, and who sends what in a repair.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "codec/src/request/request.h"
#include "codec/src/solver/equations.h"
#include "regenfs/codec.h"
#include "regenfs/study.h"

namespace regenfs::codec {

// The helpers of one repair, ascending by node, or the reason that there are none.
struct HelperChoice {
  std::vector<HelperStep> helpers;
  std::string why_not;
};

struct Construction {
  std::string spec;
  Facts facts;
  Parameters parameters;
  int alpha = 0;
  int beta = 0;
  bool help_by_transfer = true;
  std::vector<int> data_ids;  // Ascending.
  Equations equations;
  // The least helpers that choose_helpers can work with, if that is fewer than d.
  std::optional<int> fewest_helpers;
  // `available` holds enough nodes, and not `lost`.
  std::function<HelperChoice(int lost, NodeSet available)> choose_helpers;
  std::optional<BlockDesign> design;
};

// 0, 1, ..., count - 1.
std::vector<int> first_ids(int count);
// Adds nodes of `available` to `chosen` until it has `count`. Starting after `lost` spreads the
// load of different repairs.
NodeSet fill_helpers(NodeSet chosen, int count, int lost, NodeSet available);

}  // namespace regenfs::codec
