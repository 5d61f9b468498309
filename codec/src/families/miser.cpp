// MISER codes: MSR for d = n - 1 >= 2k - 1.
#include <fmt/format.h>

#include "codec/src/constructions/product_matrix.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

// Node i < k stores row i of the square matrix S, whose other rows are zero. The parity nodes store
// Phi (S + rho S'), with Phi a Cauchy matrix.
Construction build_miser(const CodeRequest& request) {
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

}  // namespace

extern const Family kMiser{"miser", build_miser};

}  // namespace regenfs::codec
