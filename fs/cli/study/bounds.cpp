// A block has r nodes, of which m hold parities, and is laid on the n nodes in every possible way.
// With one unit on each of its nodes, alpha = r / n. Then, from Goparaju et al. (2014):
//
//   M       the mean of min(w, r - m), where w of the k nodes that decode lie in the block (18)
//   d beta  alpha times the mean of h / (h - (r - m) + 1), where h of the d helpers lie in it (16)
//
// The plain MDS inner code of Tian et al. (2015) has d beta = (r - m) alpha instead (their 29).
#include "fs/cli/study/bounds.h"

#include <algorithm>
#include <array>

#include "fs/cli/study/chances.h"

namespace regenfs::cli {
namespace {

using Kind = BoundCurve::Kind;

BoundCurve layered_curve(Kind kind, CodeShape shape, int m) {
  const auto [n, k, d] = shape;
  BoundCurve curve{kind};
  for (int r = n; r > m; --r) {
    double data = 0;
    for (int w = 1; w <= r; ++w) data += std::min(w, r - m) * chance_of_overlap(n, r, k, w);
    double moved_per_unit = r - m;
    if (kind != Kind::kLayered) {
      moved_per_unit = 0;
      for (int h = r - m; h < r; ++h) {
        moved_per_unit += h * chance_of_overlap(n - 1, r - 1, d, h) / (h - (r - m) + 1);
      }
    }
    curve.points.push_back({r / data, moved_per_unit * r / n / data, r});
  }
  return curve;
}

}  // namespace

std::string_view BoundCurve::name() const {
  constexpr std::array<std::string_view, 5> kNames = {"cut-set", "space-sharing", "layered",
                                                      "layered-msr", "layered-msr-2"};
  return kNames.at(static_cast<int>(kind));
}

BoundCurve cut_set_bound(CodeShape shape) {
  const auto [n, k, d] = shape;
  BoundCurve curve{Kind::kCutSet};
  for (int alpha = d - k + 1; alpha <= d; ++alpha) {
    double data = 0;
    for (int i = 0; i < k; ++i) data += std::min(alpha, d - i);
    curve.points.push_back({n * alpha / data, d / data});
  }
  return curve;
}

BoundCurve space_sharing_line(CodeShape shape) {
  const std::vector<TradeOffPoint> corners = cut_set_bound(shape).points;
  return {Kind::kSpaceSharing, {corners.front(), corners.back()}};
}

std::vector<BoundCurve> construction_curves(CodeShape shape) {
  const auto [n, k, d] = shape;
  std::vector<BoundCurve> curves{layered_curve(Kind::kLayered, shape, n - d)};
  if (n - k > 1) curves.push_back(layered_curve(Kind::kLayeredMsr, shape, n - k));
  if (n - d > 1 && d > k) curves.push_back(layered_curve(Kind::kSecondLayeredMsr, shape, n - d));
  return curves;
}

std::vector<BoundCurve> all_curves(CodeShape shape) {
  std::vector<BoundCurve> curves = construction_curves(shape);
  curves.insert(curves.begin(), {cut_set_bound(shape), space_sharing_line(shape)});
  return curves;
}

}  // namespace regenfs::cli
