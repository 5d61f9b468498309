// Reed-Solomon codes, which are the Clay codes with d = k: a repair reads k whole nodes.
#include <fmt/format.h>

#include "codec/src/constructions/clay_grid.h"
#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

Construction build_reed_solomon(const CodeRequest& request) {
  request.allow_keys({"n", "k", "d"});
  Parameters parameters = read_parameters(request);
  if (request.has("d") && parameters.d != parameters.k) {
    throw CodeError(fmt::format(
        "reed-solomon repairs from k={} helpers, not d={}; leave d out, or use clay for d > k",
        parameters.k, parameters.d));
  }
  parameters.d = parameters.k;
  return code_on_grid(format_spec("reed-solomon", parameters), parameters);
}

std::vector<CodeEstimate> reed_solomon_estimates(int n, int k) {
  return {{format_spec("reed-solomon", {n, k, k}), 1.0 * n / k, 1.0 * k, 1}};
}

}  // namespace

extern const Family kReedSolomon{"reed-solomon", build_reed_solomon, reed_solomon_estimates};

}  // namespace regenfs::codec
