#include <array>

#include "codec/src/families/family.h"

namespace regenfs::codec {

extern const Family kLayered, kLayeredMsr, kClay, kPmMsr, kPmMbr, kMiser, kReedSolomon;

std::span<const ListedFamily> families() {
  static constexpr std::array kFamilies = {
      ListedFamily{.family = &kLayered, .rank = 3},
      ListedFamily{.family = &kLayeredMsr, .rank = 4},
      ListedFamily{.family = &kClay, .rank = 2},
      ListedFamily{.family = &kPmMsr, .rank = 5},
      ListedFamily{.family = &kPmMbr, .rank = 7},
      ListedFamily{.family = &kMiser, .rank = 6},
      ListedFamily{.family = &kReedSolomon, .rank = 1},
  };
  return kFamilies;
}

}  // namespace regenfs::codec
