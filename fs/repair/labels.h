// What repair and scrub check and note in the labels.
#pragma once

#include <set>

#include "fs/store/core.h"

namespace regenfs::repair {

// Reads the labels of the members being written, drops those that are gone, and returns the ones
// with a damaged copy.
std::set<int> find_bad_labels(store::Core& core);

// The list of segments with damage beyond repair, after those `checked` on every member were found
// to have `lost` these pieces. It takes in the `incomplete` ones, where a member was left with a
// hole.
std::vector<store::SegmentId> update_lossy(const store::Core& core,
                                           const std::set<store::SegmentId>& checked,
                                           const std::vector<store::Piece>& lost,
                                           const std::set<store::SegmentId>& incomplete = {});

}  // namespace regenfs::repair
