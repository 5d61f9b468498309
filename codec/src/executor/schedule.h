// Fits a program to a kernel: fuses sums that share inputs, and orders them for the cache.
#pragma once

#include <vector>

#include "codec/src/executor/program.h"
#include "codec/src/field/field.h"
#include "codec/src/field/kernel.h"

namespace regenfs::codec {

// outputs = coefficients * inputs, in at most kMaxRows rows and kMaxColumns columns.
struct Step {
  std::vector<int> inputs;
  std::vector<int> outputs;
  Matrix coefficients;

  // Whether it is a plain XOR.
  bool only_adds() const;
};

// The operands of the steps are slots: the program's inputs, its outputs, then the temporaries.
struct Schedule {
  std::vector<Step> steps;
  int temporaries = 0;
};

// For Products::kGrouped, takes program.factored() instead if that needs fewer instructions.
Schedule make_schedule(const Program& program, Products products);

}  // namespace regenfs::codec
