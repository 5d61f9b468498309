// Solves a code's equations for some variables, keeping the code's structure in the program.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "codec/src/executor/program.h"
#include "codec/src/solver/equations.h"

namespace regenfs::codec {

// A variable that may be read.
struct Source {
  int variable = 0;
  double price = 1;  // The solver prefers cheap sources.
};

// A simplified program from some of the sources, in their order, to `wanted`. Empty if the sources
// do not determine `wanted`, or if more than 4,096 unknowns would have to be solved together.
std::optional<Program> solve(const Equations& equations, std::span<const Source> sources,
                             std::span<const int> wanted);

// The sources that do not follow from cheaper ones: at most as many as the code has data symbols.
std::vector<Source> independent_sources(const Equations& equations, std::vector<Source> sources);

}  // namespace regenfs::codec
