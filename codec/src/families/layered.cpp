// Layered codes with an MDS code on each block.
#include "codec/src/constructions/layered.h"

#include <fmt/format.h>

#include "codec/src/families/family.h"

namespace regenfs::codec {
namespace {

Construction build_layered(const CodeRequest& request) {
  request.allow_keys({"n", "k", "d", "r", "design", "outer"});
  const Parameters parameters = read_parameters(request);
  const bool gabidulin = request.choice("outer", {"auto", "search", "gabidulin"}) == "gabidulin";
  return layered_code(
      request, parameters,
      {parameters.n - parameters.d, false, gabidulin, gabidulin ? ",outer=gabidulin" : ""});
}

std::vector<CodeEstimate> layered_estimates(int n, int k) {
  const std::string start = format_spec("layered", {n, k, n - 1});
  std::vector<CodeEstimate> estimates;
  for (int r = 2; r < n && r <= k; ++r) {
    estimates.push_back(
        {fmt::format("{},r={}", start, r), r / (r - 1.0), r - 1.0, least_replication(n, r)});
    if (k == n - 1) {
      estimates.push_back({fmt::format("{},r={}+{}", start, r, r + 1), (r + 1.0) / r, r - 1.0,
                           least_replication(n + 1, r + 1)});
    }
  }
  return estimates;
}

std::vector<std::string> similar_layered_specs(const CodeRequest& request) {
  const Parameters parameters = read_parameters(request);
  return specs_with_other_blocks(request, /*with_gabidulin=*/parameters.k < parameters.d);
}

}  // namespace

extern const Family kLayered{"layered", build_layered, layered_estimates, similar_layered_specs};

}  // namespace regenfs::codec
