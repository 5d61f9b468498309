#include "codec/src/constructions/construction.h"

#include <numeric>

#include "regenfs/node_set.h"

namespace regenfs::codec {

std::vector<int> first_ids(int count) {
  std::vector<int> ids(count);
  std::iota(ids.begin(), ids.end(), 0);
  return ids;
}

NodeSet fill_helpers(NodeSet chosen, int count, int lost, NodeSet available) {
  for (int step = 1; step < kMaxNodes && size_of(chosen) < count; ++step) {
    chosen |= available & only((lost + step) % kMaxNodes);
  }
  return chosen;
}

}  // namespace regenfs::codec
