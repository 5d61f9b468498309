// Product-matrix MBR codes, whose repair sends no more bytes than it rebuilds.
#include <algorithm>

#include "codec/src/constructions/product_matrix.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

// M = [S T; T' 0] with S symmetric, and Psi = [I 0; Cauchy], so node i < k stores row i of M.
Construction build_pm_mbr(const CodeRequest& request) {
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

}  // namespace

extern const Family kPmMbr{"pm-mbr", build_pm_mbr};

}  // namespace regenfs::codec
