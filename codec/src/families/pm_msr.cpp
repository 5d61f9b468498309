// Product-matrix MSR codes, for d >= 2k - 2.
#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "codec/src/constructions/product_matrix.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

// Those of the candidates whose alpha-th power is new.
ElementRow with_distinct_powers(const ElementRow& candidates, int alpha) {
  std::set<Element> powers;
  ElementRow points;
  for (const Element x : candidates) {
    if (powers.insert(power(x, alpha)).second) points.push_back(x);
  }
  return points;
}

ElementRow msr_points(const CodeRequest& request, int count, int alpha) {
  if (request.facts) {
    ElementRow points = from_hex(request.fact("points"), count);
    if (with_distinct_powers(points, alpha) != points) throw CodeError("its points collide");
    return points;
  }
  ElementRow candidates(kFieldSize);
  for (int i = 0; i < kFieldSize; ++i) candidates[i] = static_cast<Element>(i + 1);
  ElementRow points = with_distinct_powers(candidates, alpha);
  if (std::ssize(points) < count) {
    throw LimitError(fmt::format(
        "this pm-msr code needs {} points x with distinct x^{}, and GF(2^8) has only {}", count,
        alpha, points.size()));
  }
  points.resize(count);
  return points;
}

// The symbols psi_i M of the nodes at `points`, in terms of the upper triangles of S1 and S2. Here
// M = [S1; S2], both symmetric, and psi_i = (1, x_i, ..., x_i^(2 alpha - 1)).
Matrix msr_generator(std::span<const Element> points, int alpha) {
  const int triangle = alpha * (alpha + 1) / 2;
  Matrix generator(static_cast<int>(points.size()) * alpha, 2 * triangle);
  for (int id = 0; id < generator.rows(); ++id) {
    const int column = id % alpha;
    for (int row = 0; row < alpha; ++row) {
      const int high = std::max(row, column);
      const int entry = high * (high + 1) / 2 + std::min(row, column);
      generator.at(id, entry) = power(points[id / alpha], row);
      generator.at(id, triangle + entry) = power(points[id / alpha], alpha + row);
    }
  }
  return generator;
}

// For d > 2k - 2, a larger code with d = 2k - 2 is shortened: its first nodes store only zeros.
Construction build_pm_msr(const CodeRequest& request) {
  request.allow_keys({"n", "k", "d"});
  const Parameters parameters = read_parameters(request);
  const auto [n, k, d] = parameters;
  if (d < 2 * k - 2) {
    throw CodeError(fmt::format(
        "pm-msr needs d >= 2k-2, but k={} and d={}; lower k to {}, or use clay:n={},k={},d={}", k,
        d, d / 2 + 1, n, k, d));
  }
  const int alpha = d - k + 1;
  const int shortened = d - (2 * k - 2);
  const ElementRow points = msr_points(request, n + shortened, alpha);

  Matrix phi(n, alpha);
  for (int node = 0; node < n; ++node) {
    for (int j = 0; j < alpha; ++j) phi.at(node, j) = power(points[shortened + node], j);
  }
  Construction code = with_helper_vectors("pm-msr", parameters, std::move(phi));
  code.facts["points"] = to_hex(points);

  std::vector<int> data_columns = first_ids(k * alpha);
  for (int& column : data_columns) column += shortened * alpha;
  const Matrix message = msr_generator(std::span(points).first(shortened + k), alpha)
                             .inverted()
                             .value()
                             .select_columns(data_columns);
  make_systematic(code, msr_generator(std::span(points).last(n - k), alpha) * message);
  return code;
}

}  // namespace

extern const Family kPmMsr{"pm-msr", build_pm_msr};

}  // namespace regenfs::codec
