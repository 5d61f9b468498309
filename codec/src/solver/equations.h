// A code as a sparse system of linear equations. Families state the equations, and solver.h turns
// them into the programs that encode, decode and repair.
#pragma once

#include <span>
#include <vector>

#include "codec/src/executor/program.h"
#include "codec/src/field/field.h"

namespace regenfs::codec {

// The first variables are the stored symbols, by id. A family may add unstored ones.
class Equations {
 public:
  // Variables that form a codeword of a short MDS code: with r checks, any r of them follow from
  // the rest.
  struct CheckedGroup {
    int checks = 0;  // An index for checks().
    std::vector<int> variables;
  };

  explicit Equations(int stored = 0) : groups_of_(stored) {}

  int add_variable() {
    groups_of_.emplace_back();
    return variables() - 1;
  }

  // Adds a variable that is always 0.
  int add_zero() {
    zeros_.push_back(add_variable());
    return zeros_.back();
  }

  // Registers the parity checks of an MDS code. With more than one row, at most 64 columns.
  int add_checks(Matrix checks) {
    checks_.push_back(std::move(checks));
    return static_cast<int>(checks_.size()) - 1;
  }

  // The variables must be distinct.
  void add_group(int checks, std::vector<int> variables) {
    for (const int variable : variables) {
      groups_of_[variable].push_back(static_cast<int>(groups_.size()));
    }
    groups_.push_back({checks, std::move(variables)});
  }

  // States that the terms sum to 0. Their values are distinct variables.
  void add_equation(std::vector<Term> terms) {
    std::erase_if(terms, [](Term term) { return term.coefficient == 0; });
    Matrix row(1, static_cast<int>(terms.size()));
    std::vector<int> members;
    for (const Term& term : terms) {
      row.at(0, static_cast<int>(members.size())) = term.coefficient;
      members.push_back(term.value);
    }
    add_group(add_checks(std::move(row)), std::move(members));
  }

  int variables() const { return static_cast<int>(groups_of_.size()); }
  const std::vector<int>& zeros() const { return zeros_; }
  const std::vector<CheckedGroup>& groups() const { return groups_; }
  const std::vector<int>& groups_of(int variable) const { return groups_of_[variable]; }
  const Matrix& checks(int index) const { return checks_[index]; }

 private:
  std::vector<Matrix> checks_;
  std::vector<CheckedGroup> groups_;
  std::vector<std::vector<int>> groups_of_;
  std::vector<int> zeros_;
};

}  // namespace regenfs::codec
