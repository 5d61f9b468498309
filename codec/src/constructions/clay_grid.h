// Coupled-layer (Clay) MSR codes, and Reed-Solomon as their case q = 1.
//
// With q = d - k + 1, all-zero virtual nodes between the data and the parities bring the node count
// to q * t, and node i stands at (x, y) = (i mod q, i div q). A symbol's index z has t digits in
// base q, z_0 the most significant. Beside each stored C is an unstored U, and for each z the U of
// all nodes form an MDS codeword. Where z_y = x, U = C. Otherwise (x, y, z) pairs with the place
// that swaps x and z_y: U = C + gamma C* and U* = gamma C + C*.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "codec/src/constructions/construction.h"
#include "codec/src/request/request.h"
#include "codec/src/solver/equations.h"

namespace regenfs::codec {

class ClayGrid {
 public:
  // The plane code lies in the subfield of the given size. Throws LimitError if alpha is too large.
  explicit ClayGrid(const Parameters& parameters, int subfield_size = kFieldSize);

  // q^t, even if that is too large for a grid.
  static int alpha_of(const Parameters& parameters);

  int alpha() const { return alpha_; }
  int beta() const { return alpha_ / q_; }

  // Adds codewords whose stored symbol z of node i is the variable first_ids[i] + z.
  void add_codewords(Equations& equations, std::span<const std::vector<int>> first_ids) const;

  // The indexes that every helper sends to repair `lost`, ascending.
  std::vector<int> repair_planes(int lost) const;
  // The other nodes of the column of `lost`. They must be among its helpers.
  NodeSet required_helpers(int lost) const;

 private:
  int place_of(int node) const { return node < k_ ? node : node + virtual_nodes_; }
  // The weight of digit z_y.
  int weight(int y) const;
  int digit(int z, int y) const { return z / weight(y) % q_; }

  int n_;
  int k_;
  int q_;
  int virtual_nodes_;
  int t_;
  int alpha_;
  int subfield_size_;
};

// The code that is one codeword of the grid.
Construction code_on_grid(std::string spec, const Parameters& parameters);

}  // namespace regenfs::codec
