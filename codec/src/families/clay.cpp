// Clay codes: MSR for any d, and helpers read only what they send. clay_grid.h has the equations.
#include "codec/src/constructions/clay_grid.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

Construction build_clay(const CodeRequest& request) {
  request.allow_keys({"n", "k", "d"});
  const Parameters parameters = read_parameters(request);
  return code_on_grid(format_spec("clay", parameters), parameters);
}

std::vector<CodeEstimate> clay_estimates(int n, int k) {
  std::vector<CodeEstimate> estimates;
  for (int d = n - 1; d > k; --d) {
    estimates.push_back({format_spec("clay", {n, k, d}), 1.0 * n / k, 1.0 * d / (d - k + 1),
                         1.0 * ClayGrid::alpha_of({n, k, d})});
  }
  return estimates;
}

}  // namespace

extern const Family kClay{"clay", build_clay, clay_estimates};

}  // namespace regenfs::codec
