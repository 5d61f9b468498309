#include "codec/src/constructions/product_matrix.h"

#include <algorithm>
#include <utility>

#include "regenfs/node_set.h"

namespace regenfs::codec {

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

Matrix under_identity(int units, const Matrix& rest) {
  Matrix result(units + rest.rows(), rest.columns());
  for (int i = 0; i < units; ++i) result.at(i, i) = 1;
  std::ranges::copy(rest.cells(), result.row(units).begin());
  return result;
}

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

}  // namespace regenfs::codec
