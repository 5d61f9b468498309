#include "fs/cli/study/explanation.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <regenfs/node_set.h>

#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <set>
#include <utility>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {
namespace {

using Role = StoredSymbol::Role;
using MatrixRow = std::vector<std::uint8_t>;

MatrixByRows rows_of(const codec::Plan& plan) {
  const auto columns = std::ssize(plan.inputs());
  const auto matrix = std::make_shared<const MatrixRow>(codec::plan_matrix(plan));
  return {static_cast<int>(plan.outputs().size()), static_cast<int>(columns),
          [matrix, columns](int row) {
            return MatrixRow(matrix->begin() + row * columns,
                             matrix->begin() + (row + 1) * columns);
          }};
}

std::string describe_layers(const codec::BlockDesign& design, int outer_parities, bool gabidulin) {
  const int m = design.inner_parities;
  std::string inner = m == 1 ? "an XOR parity" : fmt::format("an MDS code with {} parities", m);
  if (design.inner_regenerates) inner = fmt::format("a Clay code with {} parities", m);
  std::string text = fmt::format("A layered code: each block of the design has {}", inner);
  if (outer_parities == 0) return text + '.';
  return text + fmt::format(", and {} outer code adds {} parit{} across all blocks.",
                            gabidulin ? "a Gabidulin" : "an", outer_parities,
                            outer_parities == 1 ? "y" : "ies");
}

}  // namespace

std::string StoredSymbol::name() const {
  return fmt::format("{}{}", std::string_view("DPQ").at(static_cast<int>(role)), number);
}

Explanation::Explanation(VolumeCode subject, std::optional<int> lost,
                         const std::vector<int>& helpers)
    : code_(std::move(subject.code)),
      in_pool_(subject.members.empty()),
      numbers_(std::move(subject.members)),
      design_(codec::block_design(*code_)) {
  if (in_pool_) numbers_ = on_first_members(code_).members;
  name_symbols();
  if (lost) lost_node_ = node_of(*lost, "--lost");
  codec::NodeSet available = helpers.empty() ? ~codec::NodeSet{0} : 0;
  for (const int number : helpers) {
    const int node = node_of(number, "--helpers");
    if (node == lost_node_) {
      throw UsageError(fmt::format("--helpers: {} {} is the one that is lost", noun(), number));
    }
    available |= codec::only(node);
  }
  std::string why_not;
  repair_ = code_->repair_plan(lost_node_, available, &why_not);
  if (!repair_) throw UsageError("--helpers: " + why_not);
}

int Explanation::node_of(int number, std::string_view option) const {
  const auto found = std::ranges::find(numbers_, number);
  if (found != numbers_.end()) return static_cast<int>(found - numbers_.begin());
  throw UsageError(fmt::format("{}: there is no {} {}; choose from {}", option, noun(), number,
                               fmt::join(numbers_, ", ")));
}

void Explanation::name_symbols() {
  const int alpha = code_->alpha();
  symbols_.resize(std::size_t{1} * code_->n() * alpha);
  int data = 0;
  for (const int id : code_->data_ids()) symbols_[id] = {Role::kData, ++data};
  std::map<Role, int> counts;
  const auto name_parity = [&](StoredSymbol& symbol, Role role) {
    if (symbol.role == Role::kData) return;
    symbol.role = role;
    symbol.number = ++counts[role];
  };
  if (!design_) {
    for (StoredSymbol& symbol : symbols_) name_parity(symbol, Role::kParity);
    return;
  }
  for (std::size_t block = 0; block < design_->blocks.size(); ++block) {
    const std::vector<int>& nodes = design_->blocks[block];
    for (std::size_t at = 0; at < nodes.size(); ++at) {
      const bool inner = at + design_->inner_parities >= nodes.size();
      for (int i = 0; i < design_->symbols_per_node; ++i) {
        StoredSymbol& symbol = symbols_[nodes[at] * alpha + design_->first_indexes[block][at] + i];
        symbol.block = static_cast<int>(block) + 1;
        name_parity(symbol, inner ? Role::kParity : Role::kOuterParity);
      }
    }
  }
}

int Explanation::count_of(Role role) const {
  return static_cast<int>(std::ranges::count(symbols_, role, &StoredSymbol::role));
}

std::string Explanation::construction() const {
  const std::string& spec = code_->spec();
  if (design_) {
    return describe_layers(*design_, count_of(Role::kOuterParity), spec.ends_with("gabidulin"));
  }
  constexpr std::array<std::pair<std::string_view, std::string_view>, 5> kFamilies = {{
      {"reed-solomon:", "A Reed-Solomon code: a repair decodes from k whole members."},
      {"clay:", "A Clay code: alpha layers of an MDS code, whose symbols are coupled in pairs."},
      {"pm-msr:", "A product-matrix code with the least storage (MSR)."},
      {"pm-mbr:", "A product-matrix code with the least repair traffic (MBR)."},
      {"miser:", "A MISER code: a product-matrix code with the least storage (MSR)."},
  }};
  for (const auto& [start, sentence] : kFamilies) {
    if (spec.starts_with(start)) return std::string(sentence);
  }
  return "A linear code.";
}

DesignCounts Explanation::design_counts() const {
  DesignCounts counts;
  std::set<int> sizes;
  std::map<codec::NodeSet, int> repeats;
  for (const std::vector<int>& block : design_->blocks) {
    codec::NodeSet nodes = 0;
    for (const int node : block) nodes |= codec::only(node);
    sizes.insert(codec::size_of(nodes));
    ++repeats[nodes];
    // Every design is balanced, so one member and one pair stand for all.
    counts.blocks_per_member += codec::has(nodes, 0) ? 1 : 0;
    counts.blocks_per_pair += codec::has(nodes, 0) && codec::has(nodes, 1) ? 1 : 0;
  }
  counts.block_sizes.assign(sizes.begin(), sizes.end());
  for (const auto& [nodes, count] : repeats) counts.copies = std::gcd(counts.copies, count);
  return counts;
}

const codec::HelperStep* Explanation::step_of(int node) const {
  const auto found = std::ranges::find(repair_->helpers, node, &codec::HelperStep::node);
  return found == repair_->helpers.end() ? nullptr : &*found;
}

int Explanation::symbols_read() const {
  std::size_t count = 0;
  for (const codec::HelperStep& step : repair_->helpers) count += step.reads.size();
  return static_cast<int>(count);
}

int Explanation::symbols_sent() const {
  return static_cast<int>(repair_->newcomer->inputs().size());
}

std::vector<std::string> Explanation::sent_names() const {
  std::vector<std::string> names;
  int computed = 0;
  for (const codec::HelperStep& step : repair_->helpers) {
    for (int i = 0; i < step.sends; ++i) {
      names.push_back(step.coefficients.empty() ? symbol(step.node, step.reads[i]).name()
                                                : fmt::format("S{}", ++computed));
    }
  }
  return names;
}

MatrixByRows Explanation::generator() const {
  const std::shared_ptr<const codec::Plan> plan = code_->encode_plan();
  std::vector<int> parity_rows(symbols_.size());
  for (int row = 0; row < std::ssize(plan->outputs()); ++row)
    parity_rows[plan->outputs()[row]] = row;
  return {static_cast<int>(symbols_.size()), code_->data_symbols(),
          [this, parities = rows_of(*plan), parity_rows](int id) {
            if (symbols_[id].role != Role::kData) return parities.row(parity_rows[id]);
            MatrixRow row(parities.columns);
            row[symbols_[id].number - 1] = 1;
            return row;
          }};
}

MatrixByRows Explanation::helper_matrix(const codec::HelperStep& step) const {
  return {step.sends, code_->alpha(), [&step, alpha = code_->alpha()](int sent) {
            MatrixRow row(alpha);
            if (step.coefficients.empty()) {
              row[step.reads[sent]] = 1;
              return row;
            }
            for (std::size_t i = 0; i < step.reads.size(); ++i) {
              row[step.reads[i]] = step.coefficients[sent * step.reads.size() + i];
            }
            return row;
          }};
}

MatrixByRows Explanation::newcomer_matrix() const { return rows_of(*repair_->newcomer); }

}  // namespace regenfs::cli
