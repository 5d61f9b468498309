// Straight-line programs over symbols, before they are fitted to a kernel.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "codec/src/field/field.h"

namespace regenfs::codec {

struct Term {
  int value = 0;
  Element coefficient = 0;
};

// Values are numbered in the order made, and each is an input or a sum of earlier values.
class Program {
 public:
  static constexpr int kZero = -1;  // The value whose bytes are all 0.

  struct NamedValue {
    int id = 0;  // The symbol.
    int value = kZero;
  };

  int add_input(int id);
  // May return kZero, or an earlier value that equals the sum.
  int add_sum(std::vector<Term> terms);
  void add_output(int id, int value) { outputs_.push_back({id, value}); }

  int values() const { return static_cast<int>(sums_.size()); }
  // Ascending by value; empty for an input.
  const std::vector<Term>& terms(int value) const { return sums_[value]; }
  const std::vector<NamedValue>& inputs() const { return inputs_; }
  const std::vector<NamedValue>& outputs() const { return outputs_; }
  std::size_t term_count() const;

  // Row i gives output i in terms of the inputs, which must be the first values.
  Matrix as_matrix() const;

  // An equal program without dead sums or inputs that cancel out, multiplied out if that is
  // cheaper. Inputs keep their order.
  Program simplified() const;
  // The program as it was before simplified() multiplied it out, with the same inputs and outputs.
  // A kernel whose products are costly may run that form faster. Null if there is none worth
  // trying.
  const Program* factored() const { return factored_.get(); }
  // An equal program that takes exactly `ids`, which must include all its inputs.
  Program taking(std::span<const int> ids) const;

 private:
  std::vector<bool> live_values() const;
  // Adds the live sums and the outputs of `source`, whose inputs stand at `renamed` here.
  void append(const Program& source, std::vector<int> renamed);
  Program restricted_to(const std::vector<bool>& kept_values) const;
  Program multiplied_out() const;

  std::vector<std::vector<Term>> sums_;
  std::vector<NamedValue> inputs_;
  std::vector<NamedValue> outputs_;
  std::shared_ptr<const Program> factored_;
};

}  // namespace regenfs::codec
