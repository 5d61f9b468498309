#include "codec/src/linear_code.h"

#include <fmt/format.h>

#include <algorithm>
#include <mutex>
#include <numeric>
#include <stdexcept>

#include "codec/src/designs/sets.h"
#include "codec/src/executor/tiled_plan.h"
#include "codec/src/plan_cache.h"
#include "codec/src/solver/solver.h"

namespace regenfs::codec {
namespace {

constexpr std::size_t kDecodeCacheBytes = std::size_t{16} << 20U;
constexpr std::size_t kRepairCacheBytes = std::size_t{4} << 20U;
constexpr std::int32_t kDecodeKey = 0;
constexpr std::int32_t kSalvageKey = 1;

// A symbol that is wanted anyway is nearly free. Data comes before parity because a reader is
// likely to want its neighbours too.
constexpr double kWantedPrice = 1;
constexpr double kDataPrice = 100;
constexpr double kParityPrice = 101;

void keep_better(std::optional<Program>& best, std::optional<Program> other) {
  const auto cost = [](const Program& p) { return std::pair(p.inputs().size(), p.term_count()); };
  if (other && (!best || cost(*other) < cost(*best))) best = std::move(other);
}

template <typename Predicate>
std::vector<Source> filtered(std::vector<Source> sources, const Predicate& keep) {
  std::erase_if(sources, [&](const Source& source) { return !keep(source); });
  return sources;
}

class LinearCode final : public Code {
 public:
  explicit LinearCode(Construction construction)
      : code_(std::move(construction)), is_data_(stored()) {
    for (const int id : code_.data_ids) is_data_[id] = true;
  }

  const std::string& spec() const override { return code_.spec; }
  int n() const override { return code_.parameters.n; }
  int k() const override { return code_.parameters.k; }
  int d() const override { return code_.parameters.d; }
  int alpha() const override { return code_.alpha; }
  int beta() const override { return code_.beta; }
  int data_symbols() const override { return static_cast<int>(code_.data_ids.size()); }
  bool help_by_transfer() const override { return code_.help_by_transfer; }
  const std::vector<int>& data_ids() const override { return code_.data_ids; }
  const std::optional<BlockDesign>& design() const { return code_.design; }

  std::string definition() const override {
    std::string text = code_.spec + ";format=1";
    for (const auto& [name, value] : code_.facts) text += fmt::format(";{}={}", name, value);
    return text;
  }

  double read_ratio() const override {
    if (help_by_transfer()) return repair_ratio();
    std::size_t reads = 0;
    for (int lost = 0; lost < n(); ++lost) {
      for (const HelperStep& helper : choose_helpers(lost, first_nodes(n())).helpers) {
        reads += helper.reads.size();
      }
    }
    return static_cast<double>(reads) / stored();
  }

  std::shared_ptr<const Plan> encode_plan() const override {
    std::call_once(encode_once_, [this] {
      std::vector<Source> sources;
      std::vector<int> parities;
      for (int id = 0; id < stored(); ++id) {
        if (is_data_[id]) {
          sources.push_back({id});
        } else {
          parities.push_back(id);
        }
      }
      encode_plan_ = std::make_shared<TiledPlan>(
          solve(code_.equations, sources, parities).value().taking(data_ids()));
    });
    return encode_plan_;
  }

  std::shared_ptr<const Plan> decode_plan(NodeSet available,
                                          std::span<const int> wanted) const override {
    PlanCache<Plan>::CacheKey key{kDecodeKey,
                                  static_cast<std::int32_t>(available & first_nodes(n()))};
    key.insert(key.end(), wanted.begin(), wanted.end());
    return decode_plans_.get(key, [&] {
      std::vector<bool> intact(stored());
      for (int id = 0; id < stored(); ++id) intact[id] = has(available, id / alpha());
      return make_decode_plan(intact, wanted);
    });
  }

  std::shared_ptr<const Plan> salvage_plan(const std::vector<bool>& intact,
                                           std::span<const int> wanted) const override {
    if (std::ssize(intact) != stored()) {
      throw std::invalid_argument("salvage_plan needs an entry for each stored symbol");
    }
    PlanCache<Plan>::CacheKey key{kSalvageKey};
    key.insert(key.end(), wanted.begin(), wanted.end());
    key.insert(key.end(), intact.begin(), intact.end());
    return decode_plans_.get(key, [&] { return make_decode_plan(intact, wanted); });
  }

  std::shared_ptr<const Repair> repair_plan(int lost, NodeSet available,
                                            std::string* why_not) const override {
    if (lost < 0 || lost >= n()) throw std::invalid_argument("the lost node is not in the code");
    HelperChoice choice = choose_helpers(lost, available);
    if (choice.helpers.empty()) {
      if (why_not != nullptr) *why_not = std::move(choice.why_not);
      return nullptr;
    }
    PlanCache<Repair>::CacheKey key{lost};
    for (const HelperStep& helper : choice.helpers) key.push_back(helper.node);
    return repair_plans_.get(key, [&] {
      const auto newcomer = std::make_shared<TiledPlan>(newcomer_program(lost, choice.helpers));
      return PlanCache<Repair>::CachedValue{
          std::make_shared<Repair>(Repair{std::move(choice.helpers), newcomer}),
          newcomer->footprint_bytes()};
    });
  }

 private:
  int stored() const { return code_.parameters.n * code_.alpha; }

  HelperChoice choose_helpers(int lost, NodeSet available) const {
    available &= first_nodes(n()) & ~only(lost);
    const int fewest = code_.fewest_helpers.value_or(d());
    if (size_of(available) >= fewest) return code_.choose_helpers(lost, available);
    return {{},
            fmt::format("regenerating member {} needs {} helper{}, and {} can help", lost + 1,
                        fewest, fewest == 1 ? "" : "s", size_of(available))};
  }

  Program newcomer_program(int lost, const std::vector<HelperStep>& helpers) const {
    std::optional<Equations> extended;  // With a variable for each symbol that a helper computes.
    std::vector<int> sent;
    for (const HelperStep& helper : helpers) {
      const int first_id = helper.node * alpha();
      if (helper.coefficients.empty()) {
        for (const int index : helper.reads) sent.push_back(first_id + index);
        continue;
      }
      if (!extended) extended = code_.equations;
      auto coefficient = helper.coefficients.begin();
      for (int row = 0; row < helper.sends; ++row) {
        sent.push_back(extended->add_variable());
        std::vector<Term> terms{{sent.back(), 1}};
        for (const int index : helper.reads) terms.push_back({first_id + index, *coefficient++});
        extended->add_equation(std::move(terms));
      }
    }
    std::vector<Source> sources(sent.size());
    std::ranges::transform(sent, sources.begin(), [](int variable) { return Source{variable}; });
    std::vector<int> wanted(alpha());
    std::iota(wanted.begin(), wanted.end(), lost * alpha());
    return solve(extended ? *extended : code_.equations, sources, wanted).value().taking(sent);
  }

  PlanCache<Plan>::CachedValue make_decode_plan(const std::vector<bool>& intact,
                                                std::span<const int> wanted) const {
    std::optional<Program> program = decode_program(intact, wanted);
    if (!program) return {};
    const auto plan = std::make_shared<TiledPlan>(std::move(*program));
    return {plan, plan->footprint_bytes()};
  }

  // The solver is greedy, so try it on a few choices of sources and keep the one that reads least.
  std::optional<Program> decode_program(const std::vector<bool>& intact,
                                        std::span<const int> wanted) const {
    std::vector<bool> is_wanted(stored());
    NodeSet wanted_losses = 0;
    for (const int id : wanted) {
      if (id < 0 || id >= stored()) throw std::invalid_argument("a wanted id is not in the code");
      is_wanted[id] = true;
      if (!intact[id]) wanted_losses |= only(id / alpha());
    }
    std::vector<Source> sources;
    NodeSet whole_nodes = first_nodes(n());
    for (int id = 0; id < stored(); ++id) {
      if (!intact[id]) {
        whole_nodes &= ~only(id / alpha());
      } else if (is_wanted[id]) {
        sources.push_back({id, kWantedPrice});
      } else {
        sources.push_back({id, is_data_[id] ? kDataPrice : kParityPrice});
      }
    }

    std::optional<Program> best = solve(code_.equations, sources, wanted);
    if (best && size_of(wanted_losses) == 1) {
      const std::vector<Source> helping =
          repair_sources(sources, std::countr_zero(wanted_losses), whole_nodes);
      if (!helping.empty()) keep_better(best, solve(code_.equations, helping, wanted));
    }
    const auto reads_too_much = [&] { return best && std::ssize(best->inputs()) > data_symbols(); };
    if (size_of(whole_nodes) > k() && (!best || reads_too_much())) {
      const NodeSet nodes = cheapest_nodes(sources, whole_nodes);
      const auto on_nodes = [&](Source s) { return has(nodes, s.variable / alpha()); };
      keep_better(best, solve(code_.equations, filtered(sources, on_nodes), wanted));
    }
    if (reads_too_much()) {
      std::vector<bool> is_read(stored());
      for (const Program::NamedValue& input : best->inputs()) is_read[input.id] = true;
      sources = filtered(sources, [&](Source source) { return is_read[source.variable]; });
      keep_better(best,
                  solve(code_.equations, independent_sources(code_.equations, sources), wanted));
    }
    return best;
  }

  // The sources that are wanted or that a repair of `lost` would read. Empty if there is no repair.
  std::vector<Source> repair_sources(const std::vector<Source>& sources, int lost,
                                     NodeSet available) const {
    const std::vector<HelperStep> helpers = choose_helpers(lost, available).helpers;
    if (helpers.empty()) return {};
    std::vector<bool> is_read(stored());
    for (const HelperStep& helper : helpers) {
      for (const int index : helper.reads) is_read[helper.node * alpha() + index] = true;
    }
    return filtered(sources,
                    [&](Source s) { return s.price == kWantedPrice || is_read[s.variable]; });
  }

  NodeSet cheapest_nodes(const std::vector<Source>& sources, NodeSet available) const {
    std::vector<double> price(n());
    for (const Source& source : sources) price[source.variable / alpha()] += source.price;
    std::vector<int> nodes = each(available);
    std::ranges::stable_sort(nodes, {}, [&](int node) { return price[node]; });
    nodes.resize(k());
    return set_of(nodes);
  }

  const Construction code_;
  std::vector<bool> is_data_;
  mutable std::once_flag encode_once_;
  mutable std::shared_ptr<const Plan> encode_plan_;
  mutable PlanCache<Plan> decode_plans_{kDecodeCacheBytes};
  mutable PlanCache<Repair> repair_plans_{kRepairCacheBytes};
};

}  // namespace

std::shared_ptr<const Code> make_linear_code(Construction construction) {
  return std::make_shared<LinearCode>(std::move(construction));
}

std::optional<BlockDesign> block_design(const Code& code) {
  const auto* linear = dynamic_cast<const LinearCode*>(&code);
  return linear != nullptr ? linear->design() : std::nullopt;
}

}  // namespace regenfs::codec
