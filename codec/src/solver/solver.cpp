// Peeling with inactivation. A group with few enough unknowns yields them, cheapest first. When no
// group can, one unknown is "guessed" and peeling goes on, tracking how each variable depends on
// the guesses. The equations that peeling left unused then form a small dense system for the
// guesses. The program peels once with the guesses at 0 to get that system's right-hand sides,
// solves it, and peels again for whatever depended on it.
#include "codec/src/solver/solver.h"

#include <algorithm>
#include <limits>
#include <map>
#include <queue>

namespace regenfs::codec {
namespace {

constexpr std::size_t kMaxGuesses = 4096;
constexpr int kUnset = -2;

void trim(ElementRow& row) {
  while (!row.empty() && row.back() == 0) row.pop_back();
}

void add_growing(ElementRow& target, Element factor, const ElementRow& source) {
  if (target.size() < source.size()) target.resize(source.size());
  add_scaled(target, factor, source);
}

// Equations in the guesses, in echelon form: the one at index p ends with coefficient 1 at p.
class Echelon {
 public:
  struct Equation {
    ElementRow guesses;
    ElementRow syndromes;  // The right-hand side, in terms of the equations that add() accepted.
  };

  explicit Echelon(std::size_t guesses) : equations_(guesses) {}

  bool is_complete() const { return rank_ == equations_.size(); }
  bool has_pivot(std::size_t guess) const { return !equations_[guess].guesses.empty(); }

  // False if the row follows from those before it.
  bool add(ElementRow guesses) {
    Equation equation{std::move(guesses), ElementRow(rank_ + 1)};
    equation.syndromes.back() = 1;
    reduce(equation);
    if (equation.guesses.empty()) return false;
    const Element scale = inverse(equation.guesses.back());
    Equation& slot = equations_[equation.guesses.size() - 1];
    add_growing(slot.guesses, scale, equation.guesses);
    add_growing(slot.syndromes, scale, equation.syndromes);
    ++rank_;
    return true;
  }

  bool determines(ElementRow guesses) const {
    Equation equation{std::move(guesses), ElementRow(rank_)};
    reduce(equation);
    return equation.guesses.empty();
  }

  // Each guess in terms of the syndromes, taking the undetermined ones as 0.
  std::vector<ElementRow> solution() const {
    std::vector<ElementRow> rows;
    for (const Equation& equation : equations_) {
      ElementRow row = equation.syndromes;
      for (std::size_t j = 0; j + 1 < equation.guesses.size(); ++j) {
        if (equation.guesses[j] != 0) add_growing(row, equation.guesses[j], rows[j]);
      }
      rows.push_back(std::move(row));
    }
    return rows;
  }

 private:
  void reduce(Equation& equation) const {
    for (trim(equation.guesses); !equation.guesses.empty(); trim(equation.guesses)) {
      const Equation& pivot = equations_[equation.guesses.size() - 1];
      if (pivot.guesses.empty()) return;
      const Element factor = equation.guesses.back();
      add_scaled(equation.guesses, factor, pivot.guesses);
      add_growing(equation.syndromes, factor, pivot.syndromes);
    }
  }

  std::vector<Equation> equations_;
  std::size_t rank_ = 0;
};

class Solver {
 public:
  Solver(const Equations& equations, std::span<const Source> sources)
      : equations_(equations),
        sources_(sources),
        variables_(equations.variables()),
        groups_(equations.groups().size()) {
    for (std::size_t index = 0; index < groups_.size(); ++index) {
      const Matrix& checks = equations.checks(equations.groups()[index].checks);
      groups_[index].lacking = checks.columns() - checks.rows();
    }
    for (const int zero : equations.zeros()) offer(zero, 0, kGiven);
    for (const Source& source : sources) offer(source.variable, source.price, kGiven);
  }

  std::optional<Program> solve(std::span<const int> wanted) {
    peel();
    std::vector<int> values(variables_.size(), kUnset);
    for (const int zero : equations_.zeros()) values[zero] = Program::kZero;
    for (const Source& source : sources_) {
      values[source.variable] = program_.add_input(source.variable);
    }
    const auto is_known = [&](int variable) { return variables_[variable].known; };
    if (!std::ranges::all_of(wanted, is_known) && !solve_guesses(wanted, values)) {
      return std::nullopt;
    }
    evaluate(wanted, values);
    for (const int variable : wanted) program_.add_output(variable, values[variable]);
    return program_.simplified();
  }

  // Those of `suspects`, which are sources, that follow from the other sources and the suspects
  // before them. Counting them as the first guesses makes any such relation show as a pivot.
  std::vector<int> redundant_among(std::span<const Source> suspects) {
    for (const Source& source : suspects) guesses_.push_back(source.variable);
    peel();
    if (!guess_the_rest(suspects.size() + kMaxGuesses)) return {};
    trace_guesses();
    Echelon echelon(guesses_.size());
    collect_syndromes(echelon);
    std::vector<int> redundant;
    for (std::size_t i = 0; i < suspects.size(); ++i) {
      if (echelon.has_pivot(i)) redundant.push_back(guesses_[i]);
    }
    return redundant;
  }

 private:
  static constexpr int kGiven = -1;

  struct Variable {
    double price = std::numeric_limits<double>::infinity();
    int group = kUnset;  // The group that yields it, or kGiven.
    bool known = false;
    ElementRow dependence;  // On the guesses.
  };

  struct GroupProgress {
    int lacking = 0;  // How many more variables must be known before it yields the rest.
    double price = 0;
    std::vector<int> yielded;  // Positions.
  };

  void offer(int variable, double price, int group) {
    Variable& state = variables_[variable];
    if (state.group == kGiven || (group != kGiven && price >= state.price)) return;
    state.price = price;
    state.group = group;
    queue_.emplace(price, variable);
  }

  void peel() {
    constexpr double kMaxPrice = 1e100;
    while (!queue_.empty()) {
      const int variable = queue_.top().second;
      queue_.pop();
      if (variables_[variable].known) continue;
      variables_[variable].known = true;
      order_.push_back(variable);
      for (const int index : equations_.groups_of(variable)) {
        GroupProgress& group = groups_[index];
        if (group.lacking == 0) continue;
        group.price = std::min(group.price + variables_[variable].price, kMaxPrice);
        if (--group.lacking > 0) continue;
        const std::vector<int>& members = equations_.groups()[index].variables;
        for (int position = 0; position < std::ssize(members); ++position) {
          if (variables_[members[position]].known) continue;
          group.yielded.push_back(position);
          offer(members[position], group.price, index);
        }
      }
    }
  }

  // Guesses in the group that is nearest to yielding, until every group has.
  bool guess_the_rest(std::size_t most_guesses) {
    constexpr double kGuessPrice = 1e6;
    const auto distance = [](const GroupProgress& group) {
      return group.lacking == 0 ? std::numeric_limits<int>::max() : group.lacking;
    };
    while (true) {
      const auto nearest = std::ranges::min_element(groups_, {}, distance);
      if (nearest == groups_.end() || nearest->lacking == 0) return true;
      if (guesses_.size() == most_guesses) return false;
      guesses_.push_back(
          *std::ranges::find_if(equations_.groups()[nearest - groups_.begin()].variables,
                                [&](int variable) { return !variables_[variable].known; }));
      offer(guesses_.back(), kGuessPrice, kGiven);
      peel();
    }
  }

  // Row i gives the i-th yielded variable of a group in terms of the others.
  const Matrix& solved_checks(int index) {
    const int checks_index = equations_.groups()[index].checks;
    const std::vector<int>& yielded = groups_[index].yielded;
    const auto [entry, is_new] = solved_checks_.try_emplace({checks_index, yielded});
    if (is_new) {
      const Matrix& checks = equations_.checks(checks_index);
      entry->second = checks.select_columns(yielded).inverted().value() * checks;
    }
    return entry->second;
  }

  // What the group says that `variable` equals. The terms' values are variables.
  std::vector<Term> formula(int index, int variable) {
    const std::vector<int>& members = equations_.groups()[index].variables;
    const std::vector<int>& yielded = groups_[index].yielded;
    const auto own = std::ranges::find(yielded, variable, [&](int at) { return members[at]; });
    const auto row = solved_checks(index).row(static_cast<int>(own - yielded.begin()));
    std::vector<Term> terms;
    terms.reserve(members.size());
    for (std::size_t at = 0; at < members.size(); ++at) {
      if (row[at] != 0 && members[at] != variable) terms.push_back({members[at], row[at]});
    }
    return terms;
  }

  ElementRow dependence_of(const std::vector<Term>& terms) const {
    ElementRow row;
    for (const Term& term : terms) {
      add_growing(row, term.coefficient, variables_[term.value].dependence);
    }
    trim(row);
    return row;
  }

  void trace_guesses() {
    for (std::size_t i = 0; i < guesses_.size(); ++i) {
      variables_[guesses_[i]].dependence.resize(i + 1);
      variables_[guesses_[i]].dependence[i] = 1;
    }
    for (const int variable : order_) {
      Variable& state = variables_[variable];
      if (state.group != kGiven) state.dependence = dependence_of(formula(state.group, variable));
    }
  }

  // The unused equations that say something new about the guesses.
  std::vector<std::vector<Term>> collect_syndromes(Echelon& echelon) {
    std::vector<std::vector<Term>> syndromes;
    for (int index = 0; index < std::ssize(groups_) && !echelon.is_complete(); ++index) {
      for (const int position : groups_[index].yielded) {
        const int variable = equations_.groups()[index].variables[position];
        if (variables_[variable].group == index) continue;
        std::vector<Term> terms = formula(index, variable);
        terms.push_back({variable, 1});
        if (echelon.add(dependence_of(terms))) syndromes.push_back(std::move(terms));
      }
    }
    return syndromes;
  }

  // Gives the guesses their values, unless that would leave a wanted variable undetermined.
  bool solve_guesses(std::span<const int> wanted, std::vector<int>& values) {
    if (!guess_the_rest(kMaxGuesses)) return false;
    trace_guesses();
    Echelon echelon(guesses_.size());
    const std::vector<std::vector<Term>> syndromes = collect_syndromes(echelon);
    for (const int variable : wanted) {
      const Variable& state = variables_[variable];
      if (!state.known) return false;
      if (!echelon.is_complete() && !echelon.determines(state.dependence)) return false;
    }

    for (const int guess : guesses_) values[guess] = Program::kZero;
    std::vector<int> involved;
    for (const auto& terms : syndromes) {
      for (const Term& term : terms) involved.push_back(term.value);
    }
    evaluate(involved, values);
    std::vector<int> syndrome_values;
    syndrome_values.reserve(syndromes.size());
    for (const auto& terms : syndromes) syndrome_values.push_back(emit(terms, values));

    for (const int variable : order_) {
      if (!variables_[variable].dependence.empty()) values[variable] = kUnset;
    }
    const std::vector<ElementRow> solution = echelon.solution();
    for (std::size_t i = 0; i < guesses_.size(); ++i) {
      std::vector<Term> terms;
      for (int j = 0; j < std::ssize(solution[i]); ++j) {
        if (solution[i][j] != 0) terms.push_back({j, solution[i][j]});
      }
      values[guesses_[i]] = emit(std::move(terms), syndrome_values);
    }
    return true;
  }

  int emit(std::vector<Term> terms, const std::vector<int>& values) {
    for (Term& term : terms) term.value = values[term.value];
    return program_.add_sum(std::move(terms));
  }

  // Emits the sums that the targets need and `values` lacks.
  void evaluate(std::span<const int> targets, std::vector<int>& values) {
    std::vector<bool> needed(variables_.size());
    for (const int variable : targets) needed[variable] = true;
    std::vector<std::pair<int, std::vector<Term>>> sums;
    for (auto variable = order_.rbegin(); variable != order_.rend(); ++variable) {
      if (!needed[*variable] || values[*variable] != kUnset) continue;
      sums.emplace_back(*variable, formula(variables_[*variable].group, *variable));
      for (const Term& term : sums.back().second) needed[term.value] = true;
    }
    for (auto sum = sums.rbegin(); sum != sums.rend(); ++sum) {
      values[sum->first] = emit(std::move(sum->second), values);
    }
  }

  using Offer = std::pair<double, int>;

  const Equations& equations_;
  std::span<const Source> sources_;
  std::vector<Variable> variables_;
  std::vector<GroupProgress> groups_;
  std::priority_queue<Offer, std::vector<Offer>, std::greater<>> queue_;
  std::vector<int> order_;  // The known variables, each after those it follows from.
  std::vector<int> guesses_;
  std::map<std::pair<int, std::vector<int>>, Matrix> solved_checks_;
  Program program_;
};

}  // namespace

std::optional<Program> solve(const Equations& equations, std::span<const Source> sources,
                             std::span<const int> wanted) {
  return Solver(equations, sources).solve(wanted);
}

std::vector<Source> independent_sources(const Equations& equations, std::vector<Source> sources) {
  constexpr std::size_t kBatch = 1024;  // Memory grows with the suspects of one pass.
  std::ranges::stable_sort(sources, {}, &Source::price);
  for (std::size_t end = sources.size(); end > 0;) {
    const std::size_t count = std::min(end, kBatch);
    end -= count;
    const std::vector<int> redundant =
        Solver(equations, sources).redundant_among(std::span(sources).subspan(end, count));
    std::erase_if(sources, [&](Source source) {
      return std::ranges::find(redundant, source.variable) != redundant.end();
    });
  }
  std::ranges::sort(sources, {}, &Source::variable);
  return sources;
}

}  // namespace regenfs::codec
