#pragma once

#include <string_view>

namespace regenfs::store {

// The writers' feature of a tree that has had a snapshot.
inline constexpr std::string_view kSnapshotsFeature = "snapshots";

}  // namespace regenfs::store
