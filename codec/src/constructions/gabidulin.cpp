// The outer code that needs no search: Tian et al. (2015), sections II-E and IV.
//
// Check i is the sum over j of h_j^(q^i) u_j = 0, for message symbols u_j in GF(2^(8s)) and h_j
// that are linearly independent over GF(q). The words that a loss hides have a basis over GF(q),
// which the checks turn into a Moore matrix of independent elements, so it has full rank.
//
// An element of GF(2^(8s)) is a polynomial over GF(2^8) modulo x^s + f(x), lowest term first.
#include <fmt/format.h>

#include "codec/src/constructions/outer_code.h"
#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

constexpr int kMostSubSymbols = 64;
constexpr std::int64_t kMostCoefficients = std::int64_t{1} << 20U;

int bits_of(int subfield_size) { return std::countr_zero(static_cast<unsigned>(subfield_size)); }

// Row b is a x^b.
Matrix multiples(const ElementRow& a, const ElementRow& f) {
  const int s = static_cast<int>(f.size());
  Matrix result(s, s);
  std::ranges::copy(a, result.row(0).begin());
  for (int b = 1; b < s; ++b) {
    std::ranges::copy(result.row(b - 1).first(s - 1), result.row(b).begin() + 1);
    add_scaled(result.row(b), result.at(b - 1, s - 1), f);
  }
  return result;
}

// a^(2^times).
ElementRow squared(ElementRow a, int times, const ElementRow& f) {
  for (int i = 0; i < times; ++i) {
    const Matrix shifts = multiples(a, f);
    ElementRow square(f.size());
    for (int b = 0; b < shifts.rows(); ++b) add_scaled(square, a[b], shifts.row(b));
    a = std::move(square);
  }
  return a;
}

// A factor of degree i would divide x^(256^i) - x, which would then have no inverse.
bool is_irreducible(const ElementRow& f) {
  if (f.size() == 1) return true;
  ElementRow x_power(f.size());
  x_power[1] = 1;
  for (std::size_t degree = 1; degree <= f.size() / 2; ++degree) {
    x_power = squared(x_power, 8, f);
    ElementRow difference = x_power;
    difference[1] ^= 1U;
    if (!has_independent_rows(multiples(difference, f))) return false;
  }
  return true;
}

ElementRow choose_modulus(int s, const CodeRequest& request) {
  if (request.facts) {
    ElementRow f = from_hex(request.fact("modulus"), s);
    if (!is_irreducible(f)) throw CodeError("its modulus is reducible");
    return f;
  }
  SplitMix random(1);
  ElementRow f(s);
  do {
    for (Element& coefficient : f) coefficient = static_cast<Element>(random.below(kFieldSize));
  } while (!is_irreducible(f));
  return f;
}

}  // namespace

GabidulinShape gabidulin_shape(const Parameters& inner, int message_symbols, int parities) {
  int q = 2;
  if (inner.k > 1 && inner.n - inner.k > 1) {
    while (q < inner.n) q *= q;
  }
  const int s = (message_symbols * bits_of(q) + 7) / 8;
  if (s > kMostSubSymbols || std::int64_t{s} * s * message_symbols * parities > kMostCoefficients) {
    throw LimitError(fmt::format(
        "a Gabidulin code with {} parities over {} symbols splits each symbol in {}, and is past "
        "the limit of {} parts and {} coefficients",
        parities, message_symbols, s, kMostSubSymbols, kMostCoefficients));
  }
  return {q, s, message_symbols, parities};
}

Matrix gabidulin_checks(const GabidulinShape& shape, const CodeRequest& request, Facts& facts) {
  const int s = shape.s;
  const ElementRow f = choose_modulus(s, request);
  facts["modulus"] = to_hex(f);
  Matrix checks(shape.parities * s, shape.message_symbols * s);
  for (int j = 0; j < shape.message_symbols; ++j) {
    ElementRow h(s);
    h[j % s] = power(2, j / s);  // The first powers of 2 are a basis of GF(2^8) over GF(q).
    for (int i = 0; i < shape.parities; ++i) {
      const Matrix shifts = multiples(h, f);
      for (int b = 0; b < s; ++b) {
        for (int c = 0; c < s; ++c) checks.at(i * s + c, j * s + b) = shifts.at(b, c);
      }
      h = squared(h, bits_of(shape.subfield_size), f);
    }
  }
  return checks;
}

}  // namespace regenfs::codec
