// Block designs on the points 0..n-1. A design has strength t if every set of t or fewer points
// lies in a number of blocks that depends only on its size. Strength 2 is a BIBD.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "codec/src/request/request.h"

namespace regenfs::codec {

using Design = std::vector<NodeSet>;

struct DesignShape {
  int n = 0;
  int r = 0;  // The block size.
  int strength = 2;
};

// Divisibility makes the number of blocks a multiple of this.
std::int64_t block_count_step(const DesignShape& shape);

// The smallest design that the search finds among those with at most `most_blocks` blocks, the
// complete design included.
std::optional<Design> smallest_design(const DesignShape& shape, std::int64_t most_blocks,
                                      Effort& effort);

// A design of strength 2 or 3 and fewer blocks than the complete one, made of whole orbits.
std::optional<Design> search_design(const DesignShape& shape, std::int64_t most_blocks,
                                    Effort& effort);

Design design_of(const std::vector<std::vector<int>>& blocks);

// Whether it holds every set of its block size, equally often. Its blocks must be of one size.
bool is_complete(const Design& design, int n);

// Throws CodeError, naming the points at fault from 1. Above strength 3 it must be complete.
void verify_design(const Design& design, int n, int strength);

// Picks counts[i] members of options[i] for each i, so that the member picked most often is picked
// as seldom as possible, and the one picked least as often as possible.
std::vector<NodeSet> pick_evenly(const std::vector<NodeSet>& options,
                                 const std::vector<int>& counts);

}  // namespace regenfs::codec
