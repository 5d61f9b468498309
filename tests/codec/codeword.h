// An encoded codeword of random data, and checks of what a code promises about it.
#pragma once

#include <gtest/gtest.h>

#include <bit>
#include <cstdint>
#include <numeric>
#include <optional>
#include <random>
#include <vector>

#include "regenfs/codec.h"

namespace regenfs::test {

using Symbol = std::vector<std::uint8_t>;

inline std::shared_ptr<const codec::Code> make_code(std::string_view spec) {
  return codec::Code::create(codec::Spec::parse(spec));
}

inline codec::NodeSet node_bit(int node) {
  return codec::NodeSet{1} << static_cast<unsigned>(node);
}
inline codec::NodeSet all_nodes(int n) { return node_bit(n) - 1; }

inline std::vector<int> id_range(int first, int count) {
  std::vector<int> ids(count);
  std::iota(ids.begin(), ids.end(), first);
  return ids;
}

// Every set of `size` of the n nodes; n must be small.
inline std::vector<codec::NodeSet> node_sets(int n, int size) {
  std::vector<codec::NodeSet> sets;
  for (codec::NodeSet set = 0; set <= all_nodes(n); ++set) {
    if (std::popcount(set) == size) sets.push_back(set);
  }
  return sets;
}

inline Symbol random_symbol(std::size_t bytes, std::mt19937_64& random) {
  Symbol symbol(bytes);
  for (std::uint8_t& byte : symbol) byte = static_cast<std::uint8_t>(random());
  return symbol;
}

inline std::vector<Symbol> run_plan(const codec::Plan& plan,
                                    const std::vector<const std::uint8_t*>& in, std::size_t bytes) {
  std::vector<Symbol> symbols(plan.outputs().size(), Symbol(bytes, 0xee));
  std::vector<std::uint8_t*> out;
  out.reserve(symbols.size());
  for (Symbol& symbol : symbols) out.push_back(symbol.data());
  plan.run(in, out, bytes);
  return symbols;
}

class Codeword {
 public:
  Codeword(std::shared_ptr<const codec::Code> code, std::size_t bytes, std::uint64_t seed = 1,
           std::optional<codec::Kernel> kernel = {})
      : code_(std::move(code)), bytes_(bytes), kernel_(kernel) {
    std::mt19937_64 random(seed);
    symbols_.resize(static_cast<std::size_t>(code_->n()) * code_->alpha());
    for (const int id : code_->data_ids()) symbols_[id] = random_symbol(bytes, random);
    const auto plan = code_->encode_plan();
    std::vector<Symbol> parities = run(*plan, pointers(plan->inputs()));
    for (std::size_t i = 0; i < parities.size(); ++i) {
      symbols_[plan->outputs()[i]] = std::move(parities[i]);
    }
  }

  const std::vector<Symbol>& symbols() const { return symbols_; }

  // Whether the plan gives the symbols `wanted`.
  testing::AssertionResult is_given_by(const std::shared_ptr<const codec::Plan>& plan,
                                       const std::vector<int>& wanted) const {
    if (!plan) return testing::AssertionFailure() << "there is no plan";
    if (plan->outputs() != wanted) return testing::AssertionFailure() << "wrong outputs";
    return equals(run(*plan, pointers(plan->inputs())), wanted);
  }

  // Whether `wanted` comes back from `available` alone, for at most one whole decode.
  testing::AssertionResult decodes(codec::NodeSet available, const std::vector<int>& wanted) const {
    const auto plan = code_->decode_plan(available, wanted);
    if (!plan) return testing::AssertionFailure() << "no plan from nodes " << available;
    for (const int id : plan->inputs()) {
      if ((available & node_bit(id / code_->alpha())) == 0) {
        return testing::AssertionFailure() << "reads " << id << " outside nodes " << available;
      }
    }
    if (std::ssize(plan->inputs()) > code_->data_symbols()) {
      return testing::AssertionFailure()
             << "reads " << plan->inputs().size() << " symbols from nodes " << available;
    }
    return is_given_by(plan, wanted) << " from nodes " << available;
  }

  // Whether exactly `helpers` rebuild `lost`, each producing the bytes of `beta` symbols.
  testing::AssertionResult regenerates(int lost, codec::NodeSet helpers, int beta) const {
    auto failure = testing::AssertionFailure() << "node " << lost << " from " << helpers << ": ";
    std::string why_not;
    const auto repair = code_->repair_plan(lost, helpers, &why_not);
    if (!repair) return failure << why_not;
    codec::NodeSet helped = 0;
    std::vector<Symbol> sent;
    for (const codec::HelperStep& helper : repair->helpers) {
      helped |= node_bit(helper.node);
      std::size_t sent_bytes = 0;
      for (Symbol& symbol : help(helper)) {
        sent_bytes += symbol.size();
        sent.push_back(std::move(symbol));
      }
      if (sent_bytes != beta * bytes_ || helper.sends != beta) {
        return failure << "helper " << helper.node << " sent " << sent_bytes << " bytes";
      }
      if (code_->help_by_transfer() && !helper.coefficients.empty()) {
        return failure << "helper " << helper.node << " computes";
      }
    }
    if (helped != helpers) return failure << "the helpers were " << helped;
    std::vector<const std::uint8_t*> in;
    in.reserve(sent.size());
    for (const Symbol& symbol : sent) in.push_back(symbol.data());
    return equals(run(*repair->newcomer, in), id_range(lost * code_->alpha(), code_->alpha()))
           << " from helpers " << helpers;
  }

 private:
  std::vector<const std::uint8_t*> pointers(const std::vector<int>& ids, int offset = 0) const {
    std::vector<const std::uint8_t*> result;
    result.reserve(ids.size());
    for (const int id : ids) result.push_back(symbols_[id + offset].data());
    return result;
  }

  std::vector<Symbol> run(const codec::Plan& plan,
                          const std::vector<const std::uint8_t*>& in) const {
    return kernel_ ? run_plan(*plan.with_kernel(*kernel_), in, bytes_) : run_plan(plan, in, bytes_);
  }

  std::vector<Symbol> help(const codec::HelperStep& helper) const {
    const auto in = pointers(helper.reads, helper.node * code_->alpha());
    if (!helper.coefficients.empty()) {
      return run(*codec::Plan::from_matrix(helper.coefficients, static_cast<int>(in.size())), in);
    }
    std::vector<Symbol> copies;
    copies.reserve(in.size());
    for (const std::uint8_t* symbol : in) copies.emplace_back(symbol, symbol + bytes_);
    return copies;
  }

  testing::AssertionResult equals(const std::vector<Symbol>& got,
                                  const std::vector<int>& ids) const {
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (got.at(i) != symbols_[ids[i]]) {
        return testing::AssertionFailure() << "symbol " << ids[i] << " is wrong";
      }
    }
    return testing::AssertionSuccess();
  }

  std::shared_ptr<const codec::Code> code_;
  std::size_t bytes_;
  std::optional<codec::Kernel> kernel_;
  std::vector<Symbol> symbols_;
};

}  // namespace regenfs::test
