// The product-matrix codes of Rashmi, Shah and Kumar (2011): MBR (section IV), MSR (section V) and
// MISER (appendix A). Node i stores psi_i M, where M is the message matrix and psi_i a row of the
// encoding matrix Psi. To repair node f, each helper sends its symbols times a vector mu_f.
#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "codec/src/constructions/construction.h"
#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

// Row f of `mu` is mu_f.
Construction with_helper_vectors(std::string_view family, const Parameters& parameters, Matrix mu) {
  const int alpha = mu.columns();
  Construction code{.spec = format_spec(family, parameters),
                    .parameters = parameters,
                    .alpha = alpha,
                    .beta = 1,
                    .help_by_transfer = alpha == 1,
                    .equations = Equations(parameters.n * alpha)};
  code.choose_helpers = [mu = std::move(mu), d = parameters.d](int lost, NodeSet available) {
    HelperStep step{.sends = 1};
    for (int index = 0; index < mu.columns(); ++index) {
      if (mu.at(lost, index) == 0) continue;
      step.reads.push_back(index);
      step.coefficients.push_back(mu.at(lost, index));
    }
    if (step.reads.size() == 1) step.coefficients.clear();
    HelperChoice choice;
    for (const int node : each(fill_helpers(0, d, lost, available))) {
      step.node = node;
      choice.helpers.push_back(step);
    }
    return choice;
  };
  return code;
}

// The first `units` rows of the identity, above `rest`.
Matrix under_identity(int units, const Matrix& rest) {
  Matrix result(units + rest.rows(), rest.columns());
  for (int i = 0; i < units; ++i) result.at(i, i) = 1;
  std::ranges::copy(rest.cells(), result.row(units).begin());
  return result;
}

// The first k nodes hold the data, and row i of `parities` gives the i-th symbol after them.
void make_systematic(Construction& code, const Matrix& parities) {
  const int data = parities.columns();
  code.data_ids = first_ids(data);
  for (int row = 0; row < parities.rows(); ++row) {
    std::vector<Term> terms(data);
    for (int id = 0; id < data; ++id) terms[id] = {id, parities.at(row, id)};
    terms.push_back({data + row, 1});
    code.equations.add_equation(std::move(terms));
  }
}

// Those of the candidates whose alpha-th power is new.
Row with_distinct_powers(const Row& candidates, int alpha) {
  std::set<Element> powers;
  Row points;
  for (const Element x : candidates) {
    if (powers.insert(power(x, alpha)).second) points.push_back(x);
  }
  return points;
}

Row msr_points(const Request& request, int count, int alpha) {
  if (request.facts) {
    Row points = from_hex(request.fact("points"), count);
    if (with_distinct_powers(points, alpha) != points) throw CodeError("its points collide");
    return points;
  }
  Row candidates(kFieldSize);
  for (int i = 0; i < kFieldSize; ++i) candidates[i] = static_cast<Element>(i + 1);
  Row points = with_distinct_powers(candidates, alpha);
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

}  // namespace

// M = [S T; T' 0] with S symmetric, and Psi = [I 0; Cauchy], so node i < k stores row i of M.
Construction product_matrix_mbr(const Request& request) {
  request.allow_keys({"n", "k", "d"});
  const Parameters parameters = read_parameters(request);
  const int k = parameters.k;
  const int d = parameters.d;
  const Matrix psi = under_identity(k, cauchy(parameters.n - k, d));
  Construction code = with_helper_vectors("pm-mbr", parameters, psi);

  // Each entry of S off the diagonal is stored twice; the copies that count as data alternate.
  const auto data_id = [&](int row, int column) {
    const int low = std::min(row, column);
    const int high = std::max(row, column);
    return high >= k || (low + high) % 2 == 1 ? low * d + high : high * d + low;
  };
  for (int id = 0; id < parameters.n * d; ++id) {
    const int node = id / d;
    const int column = id % d;
    if (node < k && data_id(node, column) == id) {
      code.data_ids.push_back(id);
      continue;
    }
    std::vector<Term> terms;
    for (int row = 0; row < (column < k ? d : k); ++row) {
      terms.push_back({data_id(row, column), psi.at(node, row)});
    }
    terms.push_back({id, 1});
    code.equations.add_equation(std::move(terms));
  }
  return code;
}

// For d > 2k - 2, a larger code with d = 2k - 2 is shortened: its first nodes store only zeros.
Construction product_matrix_msr(const Request& request) {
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
  const Row points = msr_points(request, n + shortened, alpha);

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

// Node i < k stores row i of the square matrix S, whose other rows are zero. The parity nodes store
// Phi (S + rho S'), with Phi a Cauchy matrix.
Construction miser(const Request& request) {
  constexpr Element kRho = 2;
  request.allow_keys({"n", "k", "d"});
  const Parameters parameters = read_parameters(request);
  const auto [n, k, d] = parameters;
  if (d != n - 1) {
    throw CodeError(fmt::format("miser needs d = n-1; use d={}, or use pm-msr or clay", n - 1));
  }
  if (d < 2 * k - 1) {
    throw CodeError(fmt::format(
        "miser needs d >= 2k-1, but k={} and d={}; lower k to {}, or use clay:n={},k={},d={}", k, d,
        n / 2, n, k, d));
  }
  const int alpha = n - k;
  const Matrix phi = cauchy(alpha, alpha);
  Construction code = with_helper_vectors("miser", parameters, under_identity(k, phi));

  Matrix parities(alpha * alpha, k * alpha);
  for (int row = 0; row < parities.rows(); ++row) {
    const int column = row % alpha;
    for (int l = 0; l < alpha; ++l) {
      const Element factor = phi.at(row / alpha, l);
      if (l < k) parities.at(row, l * alpha + column) ^= factor;
      if (column < k) parities.at(row, column * alpha + l) ^= multiply(kRho, factor);
    }
  }
  make_systematic(code, parities);
  return code;
}

}  // namespace regenfs::codec
