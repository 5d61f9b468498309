// Functions for a NodeSet, whose |, & and ~ give the union, the intersection and the complement.
// codec.h leaves them out, because their short names may clash with a program's own.
#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "regenfs/codec.h"

namespace regenfs::codec {

// The set that holds `node` alone.
constexpr NodeSet only(int node) { return NodeSet{1} << static_cast<unsigned>(node); }
constexpr bool has(NodeSet nodes, int node) { return (nodes & only(node)) != 0; }
constexpr int size_of(NodeSet nodes) { return std::popcount(nodes); }

// The nodes of the set, ascending.
inline std::vector<int> each(NodeSet nodes) {
  std::vector<int> list;
  list.reserve(size_of(nodes));
  for (; nodes != 0; nodes &= nodes - 1) list.push_back(std::countr_zero(nodes));
  return list;
}

}  // namespace regenfs::codec
