// Ways to make and count sets of nodes, and the seeded generator that searches draw from.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

#include "regenfs/node_set.h"

namespace regenfs::codec {

inline NodeSet first_nodes(int count) { return only(count) - 1; }

inline NodeSet set_of(const std::vector<int>& members) {
  NodeSet set = 0;
  for (const int member : members) set |= only(member);
  return set;
}

// For n up to 60.
inline std::int64_t binomial(int n, int size) {
  if (size < 0 || size > n) return 0;
  std::int64_t count = 1;
  for (int i = 0; i < std::min(size, n - size); ++i) count = count * (n - i) / (i + 1);
  return count;
}

// Every set of `size` >= 1 of the first n nodes, ascending.
inline std::vector<NodeSet> subsets(int n, int size) {
  std::vector<NodeSet> result;
  for (NodeSet set = first_nodes(size); set < only(n);) {
    result.push_back(set);
    const NodeSet carried = set + only(std::countr_zero(set));
    set = carried | first_nodes(size - size_of(carried));
  }
  return result;
}

// SplitMix64: the same numbers on every platform.
class SplitMix {
 public:
  explicit SplitMix(std::uint64_t seed) : state_(seed) {}

  std::size_t below(std::size_t bound) {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111eb;
    return (bits ^ (bits >> 31U)) % bound;
  }

  template <typename T>
  void shuffle(std::vector<T>& items) {
    for (std::size_t i = items.size(); i > 1; --i) std::swap(items[i - 1], items[below(i)]);
  }

 private:
  std::uint64_t state_;
};

}  // namespace regenfs::codec
