// The trade-off between storage and repair traffic, as the papers give it in closed form. It needs
// no code to be built, so it reaches sizes at which none can be.
#pragma once

#include <string_view>
#include <vector>

namespace regenfs::cli {

inline constexpr int kMostNodesForBounds = 1000;

// 1 <= k <= d < n.
struct CodeShape {
  int n = 0;
  int k = 0;
  int d = 0;
};

struct TradeOffPoint {
  double overhead = 0;  // n alpha / M.
  double traffic = 0;   // d beta / M.
  int r = 0;            // The block size that gives it; 0 where there are no blocks.
};

struct BoundCurve {
  enum class Kind { kCutSet, kSpaceSharing, kLayered, kLayeredMsr, kSecondLayeredMsr };

  Kind kind = Kind::kCutSet;
  std::vector<TradeOffPoint> points;  // By rising overhead.

  std::string_view name() const;
};

// The corners of the bound that no code passes, from the MSR point to the MBR point.
BoundCurve cut_set_bound(CodeShape shape);
BoundCurve space_sharing_line(CodeShape shape);
// What the layered constructions reach. One that equals an earlier one is left out.
std::vector<BoundCurve> construction_curves(CodeShape shape);
// The three above, in that order.
std::vector<BoundCurve> all_curves(CodeShape shape);

}  // namespace regenfs::cli
