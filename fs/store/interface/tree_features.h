#pragma once

#include <string_view>

namespace regenfs::store {

// The writers' features of a tree that has had an inode with flags, and a quota.
inline constexpr std::string_view kInodeFlagsFeature = "inode-flags";
inline constexpr std::string_view kQuotasFeature = "quotas";

}  // namespace regenfs::store
