#include "codec/src/constructions/layered.h"

#include <fmt/format.h>

#include <numeric>
#include <utility>

#include "codec/src/constructions/clay_grid.h"
#include "codec/src/constructions/layered_blocks.h"
#include "codec/src/constructions/outer_code.h"
#include "codec/src/designs/design.h"
#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

// Where the symbols lie, and so who helps whom.
struct BlockPlacement {
  Parameters parameters;
  int m = 0;
  bool regenerates = false;  // Whether the inner code repairs more cheaply than it decodes.
  int inner_alpha = 1;
  int s = 1;
  Blocks blocks;
  Blocks starts;  // For each block and position, the node's first index in that block.

  int part() const { return s * inner_alpha; }

  Parameters inner(std::size_t size) const {
    const int r = static_cast<int>(size);
    return {r, r - m, regenerates ? r - 1 : r - m};
  }

  // A block whose other nodes all help uses the inner code's repair, if it has one.
  bool decodes(NodeSet block, int lost, NodeSet helpers) const {
    return !regenerates || (block & ~helpers) != only(lost);
  }

  // The least nu that lets d helpers share the decoding evenly. The design makes all cases alike.
  int nu() const {
    const int lost = parameters.d;
    int parts = 0;
    for (const std::vector<int>& block : blocks) {
      const NodeSet set = set_of(block);
      if (has(set, lost) && decodes(set, lost, first_nodes(lost))) parts += size_of(set) - m;
    }
    return parameters.d / std::gcd(parameters.d, parts);
  }

  // Returns alpha.
  int place_blocks() {
    std::vector<int> used(parameters.n);
    for (const std::vector<int>& block : blocks) {
      std::vector<int>& block_starts = starts.emplace_back();
      for (const int node : block)
        block_starts.push_back(std::exchange(used[node], used[node] + part()));
    }
    return used[0];
  }

  HelperChoice choose_helpers(int lost, NodeSet available) const {
    const NodeSet helpers = fill_helpers(0, parameters.d, lost, available);
    std::vector<std::vector<int>> reads(parameters.n);
    const auto read = [&](std::size_t block, NodeSet nodes, const std::vector<int>& planes) {
      for (std::size_t at = 0; at < blocks[block].size(); ++at) {
        if (!has(nodes, blocks[block][at])) continue;
        for (int b = 0; b < s; ++b) {
          for (const int z : planes) {
            reads[blocks[block][at]].push_back(starts[block][at] + b * inner_alpha + z);
          }
        }
      }
    };

    std::vector<std::size_t> decoded;
    std::vector<NodeSet> options;
    std::vector<int> counts;
    for (std::size_t block = 0; block < blocks.size(); ++block) {
      const std::vector<int>& nodes = blocks[block];
      const NodeSet set = set_of(nodes);
      if (!has(set, lost)) continue;
      if (decodes(set, lost, helpers)) {
        decoded.push_back(block);
        options.push_back(set & helpers);
        counts.push_back(size_of(set) - m);
      } else {
        const auto position = static_cast<int>(std::ranges::find(nodes, lost) - nodes.begin());
        read(block, helpers, ClayGrid(inner(nodes.size())).repair_planes(position));
      }
    }
    const std::vector<NodeSet> senders = pick_evenly(options, counts);
    const std::vector<int> all_planes = first_ids(inner_alpha);
    for (std::size_t i = 0; i < decoded.size(); ++i) read(decoded[i], senders[i], all_planes);

    HelperChoice choice;
    for (const int node : each(helpers)) {
      std::ranges::sort(reads[node]);
      const auto sends = static_cast<int>(reads[node].size());
      if (sends > 0) choice.helpers.push_back({node, std::move(reads[node]), sends, {}});
    }
    return choice;
  }
};

void add_inner_codes(const BlockPlacement& placement, int subfield_size, Construction& code) {
  std::map<std::size_t, Blocks> codewords_by_size;
  for (std::size_t block = 0; block < placement.blocks.size(); ++block) {
    const std::vector<int>& nodes = placement.blocks[block];
    for (int b = 0; b < placement.s; ++b) {
      std::vector<int>& ids = codewords_by_size[nodes.size()].emplace_back();
      for (std::size_t at = 0; at < nodes.size(); ++at) {
        ids.push_back(nodes[at] * code.alpha + placement.starts[block][at] +
                      b * placement.inner_alpha);
      }
    }
  }
  for (const auto& [size, codewords] : codewords_by_size) {
    ClayGrid(placement.inner(size), subfield_size).add_codewords(code.equations, codewords);
  }
}

// The ids of the message symbols, numbered as the outer code numbers them.
std::vector<int> message_ids(const BlockPlacement& placement, int alpha) {
  std::vector<int> ids;
  for (std::size_t block = 0; block < placement.blocks.size(); ++block) {
    const std::vector<int>& nodes = placement.blocks[block];
    for (std::size_t at = 0; at + placement.m < nodes.size(); ++at) {
      for (int i = 0; i < placement.part(); ++i) {
        ids.push_back(nodes[at] * alpha + placement.starts[block][at] + i);
      }
    }
  }
  return ids;
}

// T times, the last message symbol of the node that has the most.
std::vector<int> outer_parities(const std::vector<int>& ids, int t, int s,
                                const Construction& code) {
  std::vector<std::vector<int>> by_node(code.parameters.n);
  for (std::size_t i = 0; i < ids.size(); i += s) {
    by_node[ids[i] / code.alpha].push_back(static_cast<int>(i) / s);
  }
  std::vector<int> parities(t);
  for (int& parity : parities) {
    auto& fullest = *std::ranges::max_element(by_node, {}, [](const auto& v) { return v.size(); });
    parity = fullest.back();
    fullest.pop_back();
  }
  std::ranges::sort(parities);
  return parities;
}

BlockSizes checked_sizes(const CodeRequest& request, const Parameters& parameters, int m) {
  const BlockSizes sizes = read_block_sizes(request);
  if (sizes.r <= m || sizes.r > parameters.n - (sizes.mixed ? 1 : 0)) {
    throw CodeError(fmt::format(
        "r={} is out of range; each block holds {} parit{} and some data, so use {} to {}",
        quoted(request.has("r") ? request.spec.keys.at("r") : sizes.text()), m,
        m == 1 ? "y" : "ies", m + 1, parameters.n));
  }
  if (sizes.mixed && parameters.k != parameters.n - 1) {
    throw CodeError(
        fmt::format("blocks of two sizes (r={}) need k = d = n-1; use one size, or k={}",
                    sizes.text(), parameters.n - 1));
  }
  return sizes;
}

std::string design_name(const CodeRequest& request) {
  std::string design = request.choice("design", {"auto", "complete", "custom"});
  if (!request.spec.blocks.empty()) {
    if (design == "complete") throw CodeError("give design=complete or blocks, not both");
    return "custom";
  }
  if (design == "custom" && !request.facts) {
    throw CodeError(
        "design=custom needs the blocks from a config; leave it out to have one chosen");
  }
  return design;
}

}  // namespace

Construction layered_code(const CodeRequest& request, const Parameters& parameters,
                          const LayeredVariant& variant) {
  const auto [n, k, d] = parameters;
  const int m = variant.m;
  const BlockSizes sizes = checked_sizes(request, parameters, m);
  const std::string design = design_name(request);
  BlockPlacement placement{parameters, m, variant.msr && m > 1};
  const Parameters inner = placement.inner(sizes.r);
  placement.inner_alpha = ClayGrid(inner).alpha();

  // An even repair must treat the lost node, the absent ones and any one helper alike.
  BlockNeeds needs{
      n, sizes, design, n - d + 1, placement.regenerates && m == 2 ? 3 : 2, placement.inner_alpha};
  const bool needs_all_sets = d < n - 1 && (!variant.msr || k < n - 2);
  if (design == "auto" && needs_all_sets) needs.design = "complete";
  const Blocks base = choose_blocks(request, needs);
  placement.blocks = base;
  const int nu = placement.nu();
  int message_symbols = 0;
  for (const auto& block : base) {
    message_symbols += nu * placement.inner(block.size()).k * placement.inner_alpha;
  }
  const std::int64_t parts =
      (message_symbols / placement.inner_alpha + nu * m * std::ssize(base)) / n;
  check_size(n, parts * placement.inner_alpha);
  for (int i = 1; i < nu; ++i)
    placement.blocks.insert(placement.blocks.end(), base.begin(), base.end());
  if (!request.facts) spread_parities(placement.blocks, m);

  const int t =
      worst_deficit(placement.blocks, n, m, n - k, *request.effort) * placement.inner_alpha;
  GabidulinShape gabidulin{kFieldSize, 1};
  if (variant.gabidulin && t > 0) gabidulin = gabidulin_shape(inner, message_symbols, t);
  placement.s = gabidulin.s;
  check_size(n, parts * placement.part());

  Construction code{
      .spec = fmt::format("{},r={}{}{}", format_spec(request.spec.family, parameters), sizes.text(),
                          design == "auto" ? "" : ",design=" + design, variant.spec_suffix),
      .facts = {{"blocks", format_blocks(placement.blocks)}},
      .parameters = parameters,
      .alpha = placement.place_blocks(),
      .equations = Equations(static_cast<int>(n * parts * placement.part())),
      .fewest_helpers = n - m};
  add_inner_codes(placement, gabidulin.subfield_size, code);

  const std::vector<int> ids = message_ids(placement, code.alpha);
  const std::vector<int> parities = outer_parities(ids, t, placement.s, code);
  for (int i = 0; i < std::ssize(ids); ++i) {
    if (!std::ranges::binary_search(parities, i / placement.s)) code.data_ids.push_back(ids[i]);
  }
  std::ranges::sort(code.data_ids);
  if (t > 0) {
    const Matrix checks =
        variant.gabidulin
            ? gabidulin_checks(gabidulin, request, code.facts)
            : outer_checks({placement.blocks, inner, n, n - k, parities}, request, code.facts);
    for (int row = 0; row < checks.rows(); ++row) {
      std::vector<Term> terms(ids.size());
      for (int i = 0; i < std::ssize(ids); ++i) terms[i] = {ids[i], checks.at(row, i)};
      code.equations.add_equation(std::move(terms));
    }
  }

  code.design = {placement.blocks, placement.starts, placement.part(), m, placement.regenerates};
  code.beta = placement.choose_helpers(d, first_nodes(d)).helpers[0].sends;
  code.choose_helpers = std::bind_front(&BlockPlacement::choose_helpers, std::move(placement));
  return code;
}

double least_replication(int points, int r) {
  if (r == points) return 1;
  const std::int64_t step = block_count_step({points, r, 2});
  const std::int64_t blocks = (points + step - 1) / step * step;
  return static_cast<double>(blocks * r) / points;
}

std::vector<std::string> specs_with_other_blocks(const CodeRequest& request, bool with_gabidulin) {
  const Parameters parameters = read_parameters(request);
  const BlockSizes sizes = read_block_sizes(request);
  const std::string start = format_spec(request.spec.family, parameters);
  const bool is_plain = request.spec.keys.size() == (request.has("d") ? 4U : 3U) &&
                        request.spec.blocks.empty() && !sizes.mixed;
  std::vector<std::string> specs;
  for (int distance = 0; distance < parameters.n; ++distance) {
    for (const int size : {sizes.r - distance, sizes.r + distance}) {
      if (size < 2 || size >= parameters.n) continue;
      if (size != sizes.r || !is_plain) specs.push_back(fmt::format("{},r={}", start, size));
      if (with_gabidulin) specs.push_back(fmt::format("{},r={},outer=gabidulin", start, size));
      if (distance == 0) break;
    }
  }
  return specs;
}

}  // namespace regenfs::codec
