// Chooses, reads and checks the blocks of a layered code.
#pragma once

#include <string>

#include "codec/src/constructions/outer_code.h"
#include "codec/src/request/request.h"

namespace regenfs::codec {

// The block sizes: r, or r and r + 1.
struct BlockSizes {
  int r = 0;
  bool mixed = false;

  int largest() const { return mixed ? r + 1 : r; }
  std::string text() const;
};

// From the key r, or else from the user's blocks.
BlockSizes read_block_sizes(const CodeRequest& request);

struct BlockNeeds {
  int n = 0;
  BlockSizes sizes;
  std::string design;          // "auto", "complete" or "custom".
  int strength = 2;            // What an even repair needs.
  int preferred_strength = 2;  // What "auto" aims for, if it keeps alpha small.
  int inner_alpha = 1;
};

// A verified design: the definition's, the user's, or a generated one.
Blocks choose_blocks(const CodeRequest& request, const BlockNeeds& needs);

// Reorders each block so that its last m nodes, which hold the parities, are spread evenly.
void spread_parities(Blocks& blocks, int m);

// One letter or digit for each node, and a dot between blocks.
std::string format_blocks(const Blocks& blocks);

}  // namespace regenfs::codec
