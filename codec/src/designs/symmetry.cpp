#include "codec/src/designs/symmetry.h"

#include <algorithm>
#include <array>
#include <set>

#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

// Polynomials over the integers modulo `base`, written as numbers in that base. The product
// x^degree equals `top`. Degree 1 gives the integers modulo `base`.
struct Ring {
  int base = 0;
  int size = 0;
  int top = 0;

  int add(int a, int b, int times = 1) const {
    int sum = 0;
    for (int weight = 1; weight < size; weight *= base) {
      sum += (a / weight + b / weight * times) % base * weight;
    }
    return sum;
  }

  int multiply(int a, int b) const {
    int product = 0;
    for (; b != 0; b /= base) {
      product = add(product, a, b % base);
      a = add(a * base % size, top, a * base / size);
    }
    return product;
  }

  // The powers of a unit; empty for any other element.
  NodeSet powers(int a) const {
    NodeSet set = 0;
    for (int x = a; !has(set, x); x = multiply(x, a)) set |= only(x);
    return has(set, 1) ? set : 0;
  }
};

// The fields GF(4), GF(8), GF(16), GF(32), GF(9), GF(27) and GF(25).
constexpr std::array<Ring, 7> kExtensionFields = {
    {{2, 4, 3}, {2, 8, 3}, {2, 16, 3}, {2, 32, 5}, {3, 9, 2}, {3, 27, 4}, {5, 25, 2}}};

std::vector<Ring> rings_of_size(int size) {
  std::vector<Ring> rings{{size, size, 0}};
  std::ranges::copy_if(kExtensionFields, std::back_inserter(rings),
                       [&](const Ring& field) { return field.size == size; });
  return rings;
}

// x -> ax + b on each whole copy of the ring among n points. Any other point stays.
Permutation affine_map(const Ring& ring, int n, int a, int b) {
  Permutation map(n);
  for (int point = 0; point < n; ++point) {
    const int x = point % ring.size;
    const bool in_copy = point - x + ring.size <= n;
    map[point] = in_copy ? point - x + ring.add(ring.multiply(x, a), b) : point;
  }
  return map;
}

// x -> -1/x, with the last point as infinity.
Permutation inversion(const Ring& field) {
  Permutation map(field.size + 1);
  map[0] = field.size;
  for (int x = 1; x < field.size; ++x) {
    for (int y = 1; y < field.size; ++y) {
      if (field.multiply(x, y) == field.base - 1) map[x] = y;
    }
  }
  return map;
}

void add_symmetries(const Ring& ring, int n, std::vector<Symmetry>& groups) {
  bool is_field = true;
  for (int a = 1; a < ring.size; ++a) is_field = is_field && ring.powers(a) != 0;
  std::set<NodeSet> seen{0};
  for (int a = 1; a < ring.size; ++a) {
    const NodeSet multipliers = ring.powers(a);
    if (!seen.insert(multipliers).second) continue;
    Symmetry group{{}, ring.size * size_of(multipliers)};
    for (int b = 1; b < ring.size; b *= ring.base) {
      group.generators.push_back(affine_map(ring, n, 1, b));
    }
    if (a != 1) group.generators.push_back(affine_map(ring, n, a, 0));
    groups.push_back(group);
    if (is_field && n == ring.size + 1 && size_of(multipliers) == (ring.size - 1) / (2 - n % 2)) {
      group.generators.push_back(inversion(ring));
      group.order *= n;
      groups.push_back(group);
    }
  }
}

}  // namespace

std::vector<Symmetry> symmetries(int n) {
  constexpr int kMostCopies = 3;
  std::vector<Symmetry> groups;
  for (int copies = 1; copies <= kMostCopies; ++copies) {
    for (const int moved : {n, n - 1}) {
      if (moved % copies != 0 || moved / copies < 3) continue;
      for (const Ring& ring : rings_of_size(moved / copies)) add_symmetries(ring, n, groups);
    }
  }
  std::ranges::stable_sort(groups, std::greater(), &Symmetry::order);
  return groups;
}

}  // namespace regenfs::codec
