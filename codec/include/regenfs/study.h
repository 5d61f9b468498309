// For looking inside the codes of codec.h, and for comparing them. Storing data needs none of this.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "regenfs/codec.h"

namespace regenfs::codec {

// How a layered code lies on its nodes. Each block holds a short inner code.
struct BlockDesign {
  // The nodes of each block, repeats included. The last `inner_parities` nodes of a block hold the
  // inner code's parities. A symbol on the others that is not data is a parity of the outer code.
  std::vector<std::vector<int>> blocks;
  // In the shape of `blocks`: the index on that node of its first symbol of the block.
  std::vector<std::vector<int>> first_indexes;
  int symbols_per_node = 0;  // In one block. They are consecutive.
  int inner_parities = 0;
  bool inner_regenerates =
      false;  // Whether the inner code is a Clay code, and not a plain MDS one.
};

// Nothing if the code is built on no design.
std::optional<BlockDesign> block_design(const Code& code);

// What `plan` computes, as the coefficients for Plan::from_matrix: a row for each output, and a
// column for each input.
std::vector<std::uint8_t> plan_matrix(const Plan& plan);

// Like practical_codes(), for repairs from d helpers. Reed-Solomon is among them whatever d is.
std::vector<std::shared_ptr<const Code>> practical_codes_with_helpers(int n, int k, int d);

}  // namespace regenfs::codec
