// The permutation groups under which designs are sought.
#pragma once

#include <cstdint>
#include <vector>

namespace regenfs::codec {

using Permutation = std::vector<std::uint8_t>;

struct Symmetry {
  std::vector<Permutation> generators;
  int order = 0;
};

// Groups on n points, largest first: the maps x -> ax + b on one or more copies of the integers
// modulo v or of GF(v), perhaps beside a fixed point, and the maps of a projective line. Designs
// with these symmetries include the cyclic and Bose triple systems, the projective and affine
// planes, the Paley and Hadamard designs, and all difference families.
std::vector<Symmetry> symmetries(int n);

}  // namespace regenfs::codec
