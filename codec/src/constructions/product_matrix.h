// The product-matrix codes of Rashmi, Shah and Kumar (2011): MBR (section IV), MSR (section V) and
// MISER (appendix A). Node i stores psi_i M, where M is the message matrix and psi_i a row of the
// encoding matrix Psi. To repair node f, each helper sends its symbols times a vector mu_f.
#pragma once

#include <string_view>

#include "codec/src/constructions/construction.h"
#include "codec/src/field/field.h"

namespace regenfs::codec {

// Row f of `mu` is mu_f.
Construction with_helper_vectors(std::string_view family, const Parameters& parameters, Matrix mu);

// The first `units` rows of the identity, above `rest`.
Matrix under_identity(int units, const Matrix& rest);

// The first k nodes hold the data, and row i of `parities` gives the i-th symbol after them.
void make_systematic(Construction& code, const Matrix& parities);

}  // namespace regenfs::codec
