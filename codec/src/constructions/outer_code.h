// The outer code of a layered code: T parity checks on the M_c message symbols of all the blocks,
// for the losses that leave a block with more than its m parities erased.
#pragma once

#include <cstdint>
#include <vector>

#include "codec/src/field/field.h"
#include "codec/src/request/request.h"

namespace regenfs::codec {

// Each block's nodes in the order of its inner code: r - m of message, then m of parity.
using Blocks = std::vector<std::vector<int>>;

// Message symbols are numbered by block, then by position, then within the inner code's node.
struct OuterProblem {
  const Blocks& blocks;
  Parameters inner;
  int n = 0;
  int losses = 0;             // n - k.
  std::vector<int> parities;  // The T message symbols that hold no data, ascending.
};

// The most symbols, in units of the inner code's alpha, that `losses` nodes take beyond what the
// inner codes restore. Throws LimitError if there are too many sets of nodes to try.
int worst_deficit(const Blocks& blocks, int n, int m, int losses, Effort& effort);

// The T x M_c checks over GF(2^8). Whatever is not known to be right by construction is verified
// against every set of losses and recorded in `facts`. Throws LimitError.
Matrix outer_checks(const OuterProblem& problem, const CodeRequest& request, Facts& facts);

// A Gabidulin code over GF(2^(8s)), in which a message symbol is s sub-symbols.
struct GabidulinShape {
  int subfield_size = 0;  // q: the inner code's coefficients must lie in GF(q).
  int s = 0;
  int message_symbols = 0;
  int parities = 0;
};

// Throws LimitError.
GabidulinShape gabidulin_shape(const Parameters& inner, int message_symbols, int parities);
// The T s x M_c s checks; sub-symbol b of message symbol j is column j s + b.
Matrix gabidulin_checks(const GabidulinShape& shape, const CodeRequest& request, Facts& facts);

}  // namespace regenfs::codec
