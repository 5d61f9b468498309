#include "codec/src/constructions/layered_blocks.h"

#include <fmt/format.h>

#include "codec/src/designs/design.h"
#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

constexpr std::string_view kNodeLetters = "0123456789abcdefghijklmnopqrstuv";
static_assert(kNodeLetters.size() == kMaxNodes);

// With points from 1, like a user's.
Blocks parse_blocks(std::string_view text) {
  Blocks blocks;
  for (const std::string_view word : split(text, '.')) {
    std::vector<int>& block = blocks.emplace_back();
    for (const char letter : word) block.push_back(static_cast<int>(kNodeLetters.find(letter) + 1));
  }
  return blocks;
}

// Checks each block by itself, and counts its points from 0.
Blocks checked_blocks(Blocks blocks, const BlockNeeds& needs) {
  std::int64_t points = 0;
  NodeSet sizes_seen = 0;
  for (std::size_t i = 0; i < blocks.size(); ++i) {
    const auto size = std::ssize(blocks[i]);
    if (size < needs.sizes.r || size > needs.sizes.largest()) {
      throw CodeError(fmt::format("block {} has {} points, but r={}; correct the block or r", i + 1,
                                  size, needs.sizes.text()));
    }
    NodeSet seen = 0;
    for (int& point : blocks[i]) {
      if (point < 1 || point > needs.n) {
        throw CodeError(fmt::format("block {} holds point {}; the points are the members, 1 to {}",
                                    i + 1, point, needs.n));
      }
      if (has(seen, point)) {
        throw CodeError(fmt::format("block {} holds point {} twice; replace one", i + 1, point));
      }
      seen |= only(point--);
    }
    points += size;
    sizes_seen |= only(static_cast<int>(size));
  }
  if (needs.sizes.mixed && size_of(sizes_seen) != 2) {
    throw CodeError(fmt::format("r={} needs blocks of both sizes; correct r", needs.sizes.text()));
  }
  check_size(needs.n, (points + needs.n - 1) / needs.n * needs.inner_alpha);
  return blocks;
}

// Blocks of two sizes come from a design on one more point, by deleting that point.
Design generate(const BlockNeeds& needs, Effort& effort) {
  constexpr int kLargestPreferredAlpha = 256;
  const int points = needs.sizes.mixed ? needs.n + 1 : needs.n;
  const int r = needs.sizes.largest();
  const auto alpha_of = [&](std::int64_t blocks) {
    return blocks * r / points * needs.inner_alpha;
  };
  const auto blocks_within = [&](int alpha) {
    return std::int64_t{alpha} / needs.inner_alpha * points / r;
  };
  const int largest_alpha = kMaxStoredSymbols / needs.n;

  if (needs.design == "complete") {
    check_size(needs.n, alpha_of(binomial(points, r)));
    return subsets(points, r);
  }
  std::optional<Design> design;
  if (needs.preferred_strength > needs.strength) {
    design = smallest_design({points, r, needs.preferred_strength},
                             blocks_within(kLargestPreferredAlpha), effort);
  }
  const DesignShape shape{points, r, needs.strength};
  check_size(needs.n, alpha_of(block_count_step(shape)));
  if (!design) design = smallest_design(shape, blocks_within(largest_alpha), effort);
  if (design) return *design;
  throw LimitError(
      fmt::format("no design on {} points with r={} is known that keeps alpha within the limit of "
                  "{} (n * alpha <= {})",
                  needs.n, needs.sizes.text(), largest_alpha, kMaxStoredSymbols));
}

}  // namespace

std::string BlockSizes::text() const {
  return mixed ? fmt::format("{}+{}", r, r + 1) : std::to_string(r);
}

BlockSizes read_block_sizes(const CodeRequest& request) {
  const Blocks& blocks = request.spec.blocks;
  if (!request.has("r")) {
    if (blocks.empty()) {
      throw CodeError(request.spec.family + " needs a block size; add r=NUMBER, such as r=3");
    }
    const auto size = [](const std::vector<int>& block) { return static_cast<int>(block.size()); };
    const auto [smallest, largest] = std::ranges::minmax_element(blocks, {}, size);
    return {size(*smallest), size(*largest) != size(*smallest)};
  }
  const std::string& text = request.spec.keys.at("r");
  const std::vector<std::string_view> parts = split(text, '+');
  const BlockSizes sizes{parse_integer(parts[0], "r"), parts.size() > 1};
  if (parts.size() > 2 ||
      (sizes.mixed && parse_integer(parts[1], "r") != std::int64_t{sizes.r} + 1)) {
    throw CodeError(fmt::format(
        "r cannot be {}; give one size, or two that differ by 1, as in r=3+4", quoted(text)));
  }
  return sizes;
}

Blocks choose_blocks(const CodeRequest& request, const BlockNeeds& needs) {
  Blocks blocks;
  if (request.facts) {
    blocks = checked_blocks(parse_blocks(request.fact("blocks")), needs);
  } else if (needs.design == "custom") {
    blocks = checked_blocks(request.spec.blocks, needs);
  } else {
    for (const NodeSet block : generate(needs, *request.effort)) {
      blocks.push_back(each(block & first_nodes(needs.n)));
    }
  }
  verify_design(design_of(blocks), needs.n, needs.strength);
  return blocks;
}

void spread_parities(Blocks& blocks, int m) {
  const Design design = design_of(blocks);
  const std::vector<NodeSet> parities = pick_evenly(design, std::vector<int>(blocks.size(), m));
  for (std::size_t i = 0; i < blocks.size(); ++i) {
    blocks[i] = each(design[i] & ~parities[i]);
    std::ranges::copy(each(parities[i]), std::back_inserter(blocks[i]));
  }
}

std::string format_blocks(const Blocks& blocks) {
  std::string text;
  for (const std::vector<int>& block : blocks) {
    if (!text.empty()) text += '.';
    for (const int node : block) text += kNodeLetters[node];
  }
  return text;
}

}  // namespace regenfs::codec
