#include "codec/src/designs/design.h"

#include <fmt/format.h>

#include <array>
#include <map>
#include <numeric>

#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

constexpr int kMaxSearchedStrength = 3;

std::string describe(NodeSet points) {
  std::string list;
  for (const int point : each(points)) {
    list += fmt::format("{}{}", list.empty() ? "" : ", ", point + 1);
  }
  if (size_of(points) == 1) return "point " + list;
  return fmt::format("the {} ({})", size_of(points) == 2 ? "pair" : "set", list);
}

void verify_balance(const Design& design, int n, int size) {
  const std::vector<NodeSet> sets = subsets(n, size);
  std::vector<std::ptrdiff_t> counts;
  std::map<std::ptrdiff_t, int> frequency;
  for (const NodeSet set : sets) {
    counts.push_back(
        std::ranges::count_if(design, [&](NodeSet block) { return (block & set) == set; }));
    if (counts.back() > 0) ++frequency[counts.back()];
  }
  const auto usual = std::ranges::max_element(frequency, {}, [](auto pair) { return pair.second; });
  const std::ptrdiff_t expected = usual == frequency.end() ? 1 : usual->first;
  std::string faults;
  int named = 0;
  for (std::size_t i = 0; i < sets.size() && named < 4; ++i) {
    if (counts[i] == expected) continue;
    faults += fmt::format("{}{} is in {} block{}", named++ == 0 ? "" : ", ", describe(sets[i]),
                          counts[i], counts[i] == 1 ? "" : "s");
  }
  if (named == 0) return;
  constexpr std::array kNouns = {"point", "pair of points", "set of three points"};
  throw CodeError(fmt::format(
      "the design is not balanced: {}, but every {} must be in the same number, here {}; correct "
      "the blocks, or remove them to have a design chosen",
      faults, kNouns[size - 1], expected));
}

void verify_complete(const Design& design, int n) {
  if (is_complete(design, n)) return;
  throw CodeError(fmt::format(
      "with d < n-2 the blocks must be all the sets of {} points, equally often; remove them, or "
      "raise d",
      size_of(design[0])));
}

// Moves one pick, along a chain of swaps, from `start` to a member picked at least 2 times fewer.
bool relieve(int start, const std::vector<NodeSet>& options, std::vector<NodeSet>& picks,
             std::vector<int>& load) {
  struct Swap {
    std::size_t set = 0;
    int from = 0;
  };
  std::array<Swap, kMaxNodes> reached_by{};
  NodeSet reached = only(start);
  std::vector<int> queue{start};
  for (std::size_t next = 0; next < queue.size(); ++next) {
    int member = queue[next];
    if (load[member] + 2 <= load[start]) {
      ++load[member];
      --load[start];
      for (; member != start; member = reached_by[member].from) {
        picks[reached_by[member].set] ^= only(member) | only(reached_by[member].from);
      }
      return true;
    }
    for (std::size_t set = 0; set < options.size(); ++set) {
      if (!has(picks[set], member)) continue;
      for (const int other : each(options[set] & ~picks[set] & ~reached)) {
        reached |= only(other);
        reached_by[other] = {set, member};
        queue.push_back(other);
      }
    }
  }
  return false;
}

}  // namespace

std::int64_t block_count_step(const DesignShape& shape) {
  if (shape.strength > kMaxSearchedStrength) return binomial(shape.n, shape.r);
  std::int64_t step = 1;
  for (int size = 1; size <= std::min(shape.strength, shape.r); ++size) {
    const std::int64_t sets = binomial(shape.n, size);
    step = std::lcm(step, sets / std::gcd(sets, binomial(shape.r, size)));
  }
  return step;
}

std::optional<Design> smallest_design(const DesignShape& shape, std::int64_t most_blocks,
                                      Effort& effort) {
  const auto [n, r, strength] = shape;
  const std::int64_t complete = binomial(n, r);
  const int smaller_r = std::min(r, n - r);  // The complements of the blocks form a design too.
  if (strength <= kMaxSearchedStrength && smaller_r > strength) {
    std::optional<Design> design =
        search_design({n, smaller_r, strength}, std::min(most_blocks, complete - 1), effort);
    if (design) {
      for (NodeSet& block : *design) block ^= smaller_r == r ? 0 : first_nodes(n);
      std::ranges::sort(*design);
      return design;
    }
  }
  if (complete > most_blocks) return std::nullopt;
  return subsets(n, r);
}

Design design_of(const std::vector<std::vector<int>>& blocks) {
  Design design(blocks.size());
  std::ranges::transform(blocks, design.begin(), set_of);
  return design;
}

bool is_complete(const Design& design, int n) {
  std::map<NodeSet, int> copies;
  for (const NodeSet block : design) ++copies[block];
  return std::ssize(copies) == binomial(n, size_of(design[0])) &&
         std::ranges::all_of(copies,
                             [&](auto pair) { return pair.second == copies.begin()->second; });
}

void verify_design(const Design& design, int n, int strength) {
  if (strength > kMaxSearchedStrength) {
    verify_complete(design, n);
    return;
  }
  verify_balance(design, n, 2);
  verify_balance(design, n, 1);
  if (strength == 3) verify_balance(design, n, 3);
}

// A greedy start, then augmenting paths as in a maximum flow.
std::vector<NodeSet> pick_evenly(const std::vector<NodeSet>& options,
                                 const std::vector<int>& counts) {
  std::vector<NodeSet> picks;
  std::vector<int> load(kMaxNodes);
  for (std::size_t i = 0; i < options.size(); ++i) {
    std::vector<int> members = each(options[i]);
    std::ranges::stable_sort(members, {}, [&](int member) { return load[member]; });
    members.resize(counts[i]);
    for (const int member : members) ++load[member];
    picks.push_back(set_of(members));
  }
  for (bool moved = true; moved;) {
    moved = false;
    for (int member = 0; member < kMaxNodes; ++member) {
      while (relieve(member, options, picks, load)) moved = true;
    }
  }
  return picks;
}

}  // namespace regenfs::codec
