// The method of Kramer and Mesner. Under a group, blocks and t-sets fall into orbits, and a design
// is a choice of block orbits that covers each orbit of t-sets exactly lambda times.
#include <array>
#include <set>
#include <unordered_set>

#include "codec/src/designs/design.h"
#include "codec/src/designs/sets.h"
#include "codec/src/designs/symmetry.h"

namespace regenfs::codec {
namespace {

constexpr std::size_t kMostSetOrbits = 32;
constexpr std::int64_t kMostBlocksVisited = 25'000;  // For one group.
constexpr int kMostLambda = 255;

// How often a t-set of each orbit is covered.
using Coverage = std::array<std::uint8_t, kMostSetOrbits>;

struct BlockOrbit {
  NodeSet block = 0;
  Coverage coverage{};
};

NodeSet image(const Permutation& map, NodeSet set) {
  NodeSet result = 0;
  for (; set != 0; set &= set - 1) result |= only(map[std::countr_zero(set)]);
  return result;
}

// The orbit of `set`, which joins `seen`; empty if it was there already.
Design new_orbit(const Symmetry& group, NodeSet set, std::unordered_set<NodeSet>& seen) {
  Design orbit;
  if (seen.insert(set).second) orbit.push_back(set);
  for (std::size_t i = 0; i < orbit.size(); ++i) {
    for (const Permutation& map : group.generators) {
      const NodeSet next = image(map, orbit[i]);
      if (seen.insert(next).second) orbit.push_back(next);
    }
  }
  return orbit;
}

// Whole cycles of a random element of the group, which makes a short orbit likely. May fall short
// of r points.
NodeSet random_block(const Symmetry& group, const DesignShape& shape, SplitMix& random) {
  std::vector<const Permutation*> word(random.below(8));
  for (auto& letter : word) letter = &group.generators[random.below(group.generators.size())];
  std::vector<int> points = each(first_nodes(shape.n));
  random.shuffle(points);
  NodeSet block = 0;
  for (int point : points) {
    NodeSet cycle = 0;
    while (!has(cycle, point)) {
      cycle |= only(point);
      for (const Permutation* letter : word) point = (*letter)[point];
    }
    if (size_of(block | cycle) <= shape.r) block |= cycle;
  }
  return block;
}

class OrbitSearch {
 public:
  OrbitSearch(Symmetry group, const DesignShape& shape, Effort& effort)
      : group_(std::move(group)), shape_(shape), effort_(effort) {
    constexpr std::int64_t kStepsPerImage = 30;
    constexpr int kMostSamples = 2000;
    for (const NodeSet set : subsets(shape.n, shape.strength)) {
      const Design orbit = new_orbit(group_, set, seen_);
      if (!orbit.empty()) set_orbits_.push_back(orbit[0]);
    }
    if (set_orbits_.size() <= kMostSetOrbits) {
      if (binomial(shape.n, shape.r) <= kMostBlocksVisited) {
        for (const NodeSet block : subsets(shape.n, shape.r)) add_orbit(block);
      } else {
        for (int i = 0; i < kMostSamples && std::ssize(seen_) < kMostBlocksVisited; ++i) {
          add_orbit(random_block(group_, shape, random_));
        }
      }
    }
    effort.spend(std::ssize(seen_) * std::ssize(group_.generators) * kStepsPerImage);
    seen_ = {};
  }

  std::optional<Design> find(int lambda) {
    constexpr int kRestarts = 8;
    constexpr std::int64_t kTrialsPerRestart = 60'000;
    constexpr std::int64_t kStepsPerTrial = 4;
    Coverage needed{};
    std::fill_n(needed.begin(), std::min(set_orbits_.size(), needed.size()), lambda);
    std::vector<const BlockOrbit*> candidates;
    for (const BlockOrbit& orbit : block_orbits_) {
      if (fits(orbit.coverage, needed)) candidates.push_back(&orbit);
    }
    for (int restart = 0; restart < kRestarts; ++restart) {
      random_.shuffle(candidates);
      trials_left_ = kTrialsPerRestart;
      Design design;
      const bool found = cover(needed, candidates, design);
      effort_.spend((kTrialsPerRestart - trials_left_) * kStepsPerTrial);
      if (found) return design;
      if (trials_left_ > 0) break;  // Every choice was tried.
    }
    return std::nullopt;
  }

 private:
  static bool fits(const Coverage& coverage, const Coverage& needed) {
    std::uint8_t excess = 0;
    for (std::size_t i = 0; i < needed.size(); ++i) {
      excess |= std::max(coverage[i], needed[i]) - needed[i];
    }
    return excess == 0;
  }

  void add_orbit(NodeSet block) {
    if (size_of(block) != shape_.r) return;
    const Design blocks = new_orbit(group_, block, seen_);
    if (blocks.empty()) return;
    BlockOrbit orbit{block};
    for (std::size_t i = 0; i < set_orbits_.size(); ++i) {
      const NodeSet set = set_orbits_[i];
      const auto count = std::ranges::count_if(blocks, [&](NodeSet b) { return (b & set) == set; });
      if (count > kMostLambda) return;
      orbit.coverage[i] = static_cast<std::uint8_t>(count);
    }
    if (coverages_.insert(orbit.coverage).second) block_orbits_.push_back(orbit);
  }

  // Backtracks over the candidates, which all fit, on the t-set that lacks the most.
  bool cover(const Coverage& needed, std::vector<const BlockOrbit*> candidates, Design& design) {
    constexpr std::int64_t kTrialsPerCall = 16;
    const auto neediest = std::ranges::max_element(needed) - needed.begin();
    if (needed[neediest] == 0) return true;
    for (std::size_t i = candidates.size(); i-- > 0 && trials_left_ > 0;) {
      const BlockOrbit& orbit = *candidates[i];
      if (orbit.coverage[neediest] == 0) continue;
      Coverage rest = needed;
      for (std::size_t j = 0; j < rest.size(); ++j) rest[j] -= orbit.coverage[j];
      std::vector<const BlockOrbit*> fitting;
      std::ranges::copy_if(candidates, std::back_inserter(fitting),
                           [&](const BlockOrbit* other) { return fits(other->coverage, rest); });
      trials_left_ -= std::ssize(candidates) + kTrialsPerCall;
      if (cover(rest, std::move(fitting), design)) {
        std::unordered_set<NodeSet> seen;
        std::ranges::copy(new_orbit(group_, orbit.block, seen), std::back_inserter(design));
        return true;
      }
      candidates[i] = candidates.back();
      candidates.pop_back();
    }
    return false;
  }

  Symmetry group_;
  DesignShape shape_;
  Effort& effort_;
  SplitMix random_{1};
  std::unordered_set<NodeSet> seen_;
  std::vector<NodeSet> set_orbits_;  // One t-set of each.
  std::set<Coverage> coverages_;
  std::vector<BlockOrbit> block_orbits_;  // One for each coverage.
  std::int64_t trials_left_ = 0;
};

}  // namespace

std::optional<Design> search_design(const DesignShape& shape, std::int64_t most_blocks,
                                    Effort& effort) {
  constexpr std::int64_t kMostSteps = 120'000'000;
  const std::int64_t stop_at = std::max<std::int64_t>(effort.left() - kMostSteps, 0);
  const std::vector<Symmetry> groups = symmetries(shape.n);
  std::vector<OrbitSearch> searches;
  searches.reserve(groups.size());

  const std::int64_t step = block_count_step(shape);
  const int fisher_bound = shape.strength == 2 ? shape.n : 2 * (shape.n - 1);
  for (std::int64_t blocks = (fisher_bound + step - 1) / step * step; blocks <= most_blocks;
       blocks += step) {
    const std::int64_t lambda =
        blocks * binomial(shape.r, shape.strength) / binomial(shape.n, shape.strength);
    if (lambda > kMostLambda) break;
    for (std::size_t i = 0; i < groups.size(); ++i) {
      if (effort.left() <= stop_at) return std::nullopt;
      if (i == searches.size()) searches.emplace_back(groups[i], shape, effort);
      if (std::optional<Design> design = searches[i].find(static_cast<int>(lambda))) return design;
    }
  }
  return std::nullopt;
}

}  // namespace regenfs::codec
