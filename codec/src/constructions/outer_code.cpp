// Tian et al. (2013) sections V and VI, and (2015) section IV. A set of losses is recoverable when
// no nonzero word of the inner codes that vanishes on the survivors also passes the outer checks.
// Such words lie in the blocks with more than m losses and span at most T dimensions, so the test
// is the rank of a matrix of at most T x T.
#include "codec/src/constructions/outer_code.h"

#include <fmt/format.h>

#include <map>

#include "codec/src/constructions/clay_grid.h"
#include "codec/src/constructions/construction.h"
#include "codec/src/designs/design.h"
#include "codec/src/designs/sets.h"
#include "codec/src/solver/solver.h"

namespace regenfs::codec {
namespace {

constexpr std::int64_t kMostCoefficients = 131'072;
constexpr std::int64_t kMostLossSets = 100'000;
constexpr std::int64_t kMostVerifySteps = 250'000'000;
constexpr std::int64_t kStepsPerBlock = 4;

std::vector<NodeSet> loss_sets(int n, int losses, std::int64_t blocks) {
  const std::int64_t most = std::min(kMostLossSets, kMostVerifySteps / kStepsPerBlock / blocks);
  if (binomial(n, losses) <= most) return subsets(n, losses);
  throw LimitError(fmt::format(
      "this code would have to be checked against {} sets of {} lost members, past the limit of {}",
      binomial(n, losses), losses, most));
}

class OuterCode {
 public:
  explicit OuterCode(const OuterProblem& problem)
      : problem_(problem),
        grid_(problem.inner),
        inner_equations_(problem.inner.n * grid_.alpha()),
        block_sets_(design_of(problem.blocks)),
        losses_(loss_sets(problem.n, problem.losses, std::ssize(block_sets_))),
        per_block_(problem.inner.k * grid_.alpha()),
        message_(per_block_ * static_cast<int>(problem.blocks.size())),
        t_(static_cast<int>(problem.parities.size())) {
    constexpr int kVectorBytes = 64;  // Longer rows are padded, to be added as whole vectors.
    constexpr int kStepsPerVector = 20;
    steps_per_test_ = std::int64_t{t_} * (t_ / 2 + per_block_) *
                          std::min(t_, kStepsPerVector + t_ / kVectorBytes) +
                      kStepsPerBlock * std::ssize(block_sets_) + 100;
    if (std::int64_t{t_} * message_ > kMostCoefficients ||
        steps_per_test_ * std::ssize(losses_) > kMostVerifySteps) {
      throw LimitError(fmt::format(
          "the outer code, with {} parities over {} symbols and {} sets of losses, is past the "
          "limit of what can be verified",
          t_, message_, losses_.size()));
    }
    columns_ = Matrix(message_, t_ < kStepsPerVector ? t_ : std::max(t_, kVectorBytes));
    std::vector<int> starts = first_ids(problem.inner.n);
    for (int& start : starts) start *= grid_.alpha();
    grid_.add_codewords(inner_equations_, {&starts, 1});
  }

  void load(std::string_view hex) {
    const ElementRow cells = from_hex(hex, static_cast<std::size_t>(t_) * message_);
    for (int i = 0; i < std::ssize(cells); ++i) columns_.at(i % message_, i / message_) = cells[i];
    if (!has_independent_rows(checks().select_columns(problem_.parities)) || !survives_all()) {
      throw CodeError("its outer code would lose data");
    }
  }

  void search(Effort& effort) {
    if (t_ == 1 && use_phi()) return;
    for (int symbol = 0; symbol < message_; ++symbol) draw(symbol);
    for (int i = 0; i < t_; ++i) {
      std::ranges::fill(columns_.row(problem_.parities[i]), 0);
      columns_.at(problem_.parities[i], i) = 1;
    }
    for (std::size_t next = 0; next < losses_.size(); ++next) {
      for (bool passes = test(losses_[next], effort); !passes;) passes = redraw(next, effort);
    }
  }

  Matrix checks() const {
    Matrix result(t_, message_);
    for (int i = 0; i < t_; ++i) {
      for (int symbol = 0; symbol < message_; ++symbol) {
        result.at(i, symbol) = columns_.at(symbol, i);
      }
    }
    return result;
  }

 private:
  // The paper's explicit check for a Steiner system: phi = (2, 3, ..., r - 1, 1) in every block.
  bool use_phi() {
    for (int symbol = 0; symbol < message_; ++symbol) {
      columns_.at(symbol, 0) = static_cast<Element>((symbol + 1) % per_block_ + 1);
    }
    return survives_all();
  }

  void draw(int symbol) {
    for (int i = 0; i < t_; ++i) {
      columns_.at(symbol, i) = static_cast<Element>(1 + random_.below(kFieldSize - 1));
    }
  }

  bool overwhelms(NodeSet lost, std::size_t block) const {
    return size_of(lost & block_sets_[block]) > problem_.inner.n - problem_.inner.k;
  }

  // Draws anew for one symbol that losses_[failing] takes, and keeps the result only if that set
  // and all before it then pass.
  bool redraw(std::size_t failing, Effort& effort) {
    int symbol = 0;
    int block = 0;
    int node = 0;
    do {
      spend(effort, 10);
      symbol = static_cast<int>(random_.below(message_));
      block = symbol / per_block_;
      node = problem_.blocks[block][symbol % per_block_ / grid_.alpha()];
    } while (!has(losses_[failing], node) || !overwhelms(losses_[failing], block) ||
             std::ranges::binary_search(problem_.parities, symbol));
    const ElementRow before(columns_.row(symbol).begin(), columns_.row(symbol).end());
    draw(symbol);
    spend(effort, static_cast<std::int64_t>(failing));
    for (std::size_t i = failing + 1; i-- > 0;) {
      if (has(losses_[i], node) && overwhelms(losses_[i], block) && !test(losses_[i], effort)) {
        std::ranges::copy(before, columns_.row(symbol).begin());
        return false;
      }
    }
    return true;
  }

  void spend(Effort& effort, std::int64_t steps) const {
    if (effort.spend(steps)) return;
    throw LimitError(fmt::format(
        "no outer code over GF(2^8) that survives all {} sets of {} losses was found within the "
        "limit of the search",
        losses_.size(), problem_.losses));
  }

  bool test(NodeSet lost, Effort& effort) {
    spend(effort, steps_per_test_);
    return survives(lost);
  }

  bool survives_all() {
    return std::ranges::all_of(losses_, [&](NodeSet lost) { return survives(lost); });
  }

  bool survives(NodeSet lost) {
    std::vector<std::pair<int, const Matrix*>> parts;
    int rows = 0;
    for (int block = 0; block < std::ssize(block_sets_); ++block) {
      if (!overwhelms(lost, block)) continue;
      NodeSet positions = 0;
      for (int at = 0; at < problem_.inner.n; ++at) {
        if (has(lost, problem_.blocks[block][at])) positions |= only(at);
      }
      parts.emplace_back(block * per_block_, &hidden_words(positions));
      rows += parts.back().second->columns();
    }
    Matrix syndromes(rows, columns_.columns());
    int row = 0;
    for (const auto& [first_symbol, words] : parts) {
      for (int word = 0; word < words->columns(); ++word, ++row) {
        for (int i = 0; i < per_block_; ++i) {
          add_scaled(syndromes.row(row), words->at(i, word), columns_.row(first_symbol + i));
        }
      }
    }
    return has_independent_rows(std::move(syndromes));
  }

  // As columns, the messages of a basis of the inner codewords that vanish outside `erased`. The
  // last m erased positions follow from the rest, so the others are free.
  const Matrix& hidden_words(NodeSet erased) {
    const auto [entry, is_new] = hidden_words_.try_emplace(erased);
    if (!is_new) return entry->second;
    std::vector<int> positions = each(erased);
    positions.resize(positions.size() - (problem_.inner.n - problem_.inner.k));
    const int free_symbols = static_cast<int>(positions.size()) * grid_.alpha();
    std::ranges::copy(each(first_nodes(problem_.inner.n) & ~erased), std::back_inserter(positions));
    std::vector<int> ids;
    std::vector<Source> sources;
    for (const int position : positions) {
      for (int z = 0; z < grid_.alpha(); ++z) {
        ids.push_back(position * grid_.alpha() + z);
        sources.push_back({ids.back()});
      }
    }
    const Program decode = solve(inner_equations_, sources, first_ids(per_block_)).value();
    return entry->second = decode.taking(ids).as_matrix().select_columns(first_ids(free_symbols));
  }

  const OuterProblem& problem_;
  ClayGrid grid_;
  Equations inner_equations_;
  std::vector<NodeSet> block_sets_;
  std::vector<NodeSet> losses_;
  int per_block_;  // Message symbols.
  int message_;
  int t_;
  std::int64_t steps_per_test_ = 0;
  Matrix columns_;  // Row j holds the T coefficients of message symbol j.
  std::map<NodeSet, Matrix> hidden_words_;
  SplitMix random_{1};
};

}  // namespace

int worst_deficit(const Blocks& blocks, int n, int m, int losses, Effort& effort) {
  if (losses <= m) return 0;
  const Design sets = design_of(blocks);
  const bool all_alike = is_complete(sets, n);
  const std::vector<NodeSet> cases =
      all_alike ? std::vector{first_nodes(losses)} : loss_sets(n, losses, std::ssize(sets));
  if (!effort.spend(std::ssize(cases) * std::ssize(sets) * kStepsPerBlock) && !all_alike) {
    throw LimitError("checking the losses of this code is past the limit of the search");
  }
  int worst = 0;
  for (const NodeSet lost : cases) {
    int deficit = 0;
    for (const NodeSet set : sets) deficit += std::max(0, size_of(set & lost) - m);
    worst = std::max(worst, deficit);
  }
  return worst;
}

Matrix outer_checks(const OuterProblem& problem, const CodeRequest& request, Facts& facts) {
  // Where each block repeats one symbol, a loss erases whole message symbols: any MDS code will do.
  const int blocks = static_cast<int>(problem.blocks.size());
  if (problem.inner.k == 1 && problem.inner.d == 1 && blocks <= kFieldSize) {
    return mds_checks(blocks, static_cast<int>(problem.parities.size()));
  }
  OuterCode code(problem);
  if (request.facts) {
    code.load(request.fact("checks"));
  } else {
    code.search(*request.effort);
  }
  Matrix checks = code.checks();
  facts["checks"] = to_hex(checks.cells());
  return checks;
}

}  // namespace regenfs::codec
