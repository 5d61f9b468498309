// Layered codes: a design, an inner code on each block, and perhaps an outer code.
//
//   r    the block size                  m    the inner code's parities
//   nu   the copies of each block        M_c  the message symbols of all the blocks
//   T    the outer code's parities       s    the sub-symbols of a symbol, for outer=gabidulin
//
// `layered` has an MDS inner code with m = n - d: Tian et al. (2013), (2015) sections III and IV,
// and for two block sizes Wang and Liao (2023) section III-A. `layered-msr` has an MSR inner code,
// here a Clay code, with m = n - k (construction 1) or n - d (construction 2): Goparaju et al.
// (2014) sections III and IV, and Wang and Liao section III-B.
//
// A node stores its parts of its blocks in the order of the blocks.
#pragma once

#include <string>
#include <vector>

#include "codec/src/constructions/construction.h"
#include "codec/src/request/request.h"

namespace regenfs::codec {

struct LayeredVariant {
  int m = 0;
  bool msr = false;
  bool gabidulin = false;
  std::string spec_suffix;
};

Construction layered_code(const CodeRequest& request, const Parameters& parameters,
                          const LayeredVariant& variant);

// A lower bound on the blocks that a point lies in, in any design with blocks of size r.
double least_replication(int points, int r);

// The request's SPEC with each block size in turn, the nearest first, and perhaps with a Gabidulin
// outer code too.
std::vector<std::string> specs_with_other_blocks(const CodeRequest& request, bool with_gabidulin);

}  // namespace regenfs::codec
