#include "codec/src/executor/program.h"

#include <algorithm>
#include <unordered_map>

namespace regenfs::codec {

int Program::add_input(int id) {
  inputs_.push_back({id, values()});
  sums_.emplace_back();
  return inputs_.back().value;
}

int Program::add_sum(std::vector<Term> terms) {
  std::ranges::sort(terms, {}, &Term::value);
  for (std::size_t i = 1; i < terms.size(); ++i) {
    if (terms[i].value != terms[i - 1].value) continue;
    terms[i].coefficient ^= terms[i - 1].coefficient;
    terms[i - 1].coefficient = 0;
  }
  std::erase_if(terms, [](Term term) { return term.value == kZero || term.coefficient == 0; });
  if (terms.empty()) return kZero;
  if (terms.size() == 1 && terms[0].coefficient == 1) return terms[0].value;
  sums_.push_back(std::move(terms));
  return values() - 1;
}

std::size_t Program::term_count() const {
  std::size_t count = 0;
  for (const auto& sum : sums_) count += sum.size();
  return count;
}

std::vector<bool> Program::live_values() const {
  std::vector<bool> live(sums_.size());
  for (const NamedValue& output : outputs_) {
    if (output.value != kZero) live[output.value] = true;
  }
  for (int value = values() - 1; value >= 0; --value) {
    if (!live[value]) continue;
    for (const Term& term : sums_[value]) live[term.value] = true;
  }
  return live;
}

void Program::append(const Program& source, std::vector<int> renamed) {
  const std::vector<bool> live = source.live_values();
  for (int value = 0; value < source.values(); ++value) {
    if (!live[value] || source.sums_[value].empty()) continue;
    std::vector<Term> sum = source.sums_[value];
    for (Term& term : sum) term.value = renamed[term.value];
    renamed[value] = add_sum(std::move(sum));
  }
  for (const NamedValue& output : source.outputs_) {
    add_output(output.id, output.value == kZero ? kZero : renamed[output.value]);
  }
}

Program Program::restricted_to(const std::vector<bool>& kept_values) const {
  Program result;
  std::vector<int> renamed(sums_.size(), kZero);
  for (const NamedValue& input : inputs_) {
    if (kept_values[input.value]) renamed[input.value] = result.add_input(input.id);
  }
  result.append(*this, std::move(renamed));
  return result;
}

Program Program::taking(std::span<const int> ids) const {
  Program result;
  std::unordered_map<int, int> value_of_id;
  for (const int id : ids) value_of_id[id] = result.add_input(id);
  std::vector<int> renamed(sums_.size(), kZero);
  for (const NamedValue& input : inputs_) renamed[input.value] = value_of_id.at(input.id);
  result.append(*this, std::move(renamed));
  if (factored_) result.factored_ = std::make_shared<Program>(factored_->taking(ids));
  return result;
}

Matrix Program::as_matrix() const {
  const int width = static_cast<int>(inputs_.size());
  Matrix expanded(values() - width, width);
  const auto add = [&](std::span<Element> row, Term term) {
    if (term.value >= width) {
      add_scaled(row, term.coefficient, expanded.row(term.value - width));
    } else if (term.value != kZero) {
      row[term.value] ^= term.coefficient;
    }
  };
  for (int value = width; value < values(); ++value) {
    for (const Term& term : sums_[value]) add(expanded.row(value - width), term);
  }
  Matrix result(static_cast<int>(outputs_.size()), width);
  for (int row = 0; row < result.rows(); ++row) add(result.row(row), {outputs_[row].value, 1});
  return result;
}

Program Program::multiplied_out() const {
  const Matrix matrix = as_matrix();
  Program result;
  for (const NamedValue& input : inputs_) result.add_input(input.id);
  for (int row = 0; row < matrix.rows(); ++row) {
    std::vector<Term> sum;
    for (int input = 0; input < matrix.columns(); ++input) {
      if (matrix.at(row, input) != 0) sum.push_back({input, matrix.at(row, input)});
    }
    result.add_output(outputs_[row].id, result.add_sum(std::move(sum)));
  }
  return result;
}

Program Program::simplified() const {
  constexpr std::size_t kMaxExpandedCells = std::size_t{1} << 20U;
  constexpr std::size_t kTermsPerStore = 3;
  constexpr std::size_t kFactoredCostLimit = 2;  // A costlier form would suit no kernel.
  Program pruned = restricted_to(live_values());
  const std::size_t sums = pruned.sums_.size() - pruned.inputs_.size();
  if ((sums + outputs_.size()) * pruned.inputs_.size() > kMaxExpandedCells) return pruned;

  const Program flat = pruned.multiplied_out();
  const auto cost = [](const Program& program) {
    return program.term_count() + kTermsPerStore * program.sums_.size();
  };
  const std::vector<bool> live = flat.live_values();
  Program factored = pruned.restricted_to(live);
  if (cost(flat) > cost(pruned)) return factored;
  Program result = flat.restricted_to(live);
  const bool differs = factored.values() != result.values() || cost(factored) != cost(result);
  if (differs && cost(factored) <= kFactoredCostLimit * cost(result)) {
    result.factored_ = std::make_shared<Program>(std::move(factored));
  }
  return result;
}

}  // namespace regenfs::codec
