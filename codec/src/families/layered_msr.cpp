// Layered codes with a Clay code on each block.
#include <fmt/format.h>

#include "codec/src/constructions/clay_grid.h"
#include "codec/src/constructions/layered.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

Construction build_layered_msr(const CodeRequest& request) {
  request.allow_keys({"n", "k", "d", "r", "design", "construction"});
  const Parameters parameters = read_parameters(request);
  const bool second = request.choice("construction", {"1", "2"}) == "2";
  return layered_code(request, parameters,
                      {parameters.n - (second ? parameters.d : parameters.k), true, false,
                       second ? ",construction=2" : ""});
}

std::vector<CodeEstimate> layered_msr_estimates(int n, int k) {
  const int m = n - k;
  const std::string start = format_spec("layered-msr", {n, k, n - 1});
  std::vector<CodeEstimate> estimates;
  for (int r = m + 2; r < n && m > 1; ++r) {
    estimates.push_back({fmt::format("{},r={}", start, r), 1.0 * r / (r - m), (r - 1.0) / m,
                         least_replication(n, r) * ClayGrid::alpha_of({r, r - m, r - 1})});
  }
  return estimates;
}

std::vector<std::string> similar_layered_msr_specs(const CodeRequest& request) {
  return specs_with_other_blocks(request, /*with_gabidulin=*/false);
}

}  // namespace

extern const Family kLayeredMsr{"layered-msr", build_layered_msr, layered_msr_estimates,
                                similar_layered_msr_specs};

}  // namespace regenfs::codec
