// Damage beyond the code, aimed at chosen bytes of a volume on real directories. `members` are the
// directories of a closed Reed-Solomon volume, in order.
#pragma once

#include <cstdint>
#include <filesystem>
#include <vector>

#include "fs/member/part.h"
#include "fs/salvage/pages/btrees.h"
#include "fs/store/interface/log.h"

namespace regenfs::test {

using MemberPaths = std::vector<std::filesystem::path>;

// The headers of the frames that one member holds, in the order of the log.
std::vector<member::PartHeader> frames_of(const std::filesystem::path& member);
// Overwrites a frame's whole part on each of `members`.
void destroy_frame(const MemberPaths& members, const member::PartHeader& frame);

// The rest is for volumes that are not encrypted.

// The numbers of SQLite's pages that are leaves of these B-trees.
std::vector<std::uint32_t> leaves_of(const MemberPaths& members,
                                     const std::vector<salvage::Btree>& btrees);
// Where these pages and their second copies are.
std::vector<store::Address> places_of_pages(const MemberPaths& members,
                                            const std::vector<std::uint32_t>& numbers);
// Makes the block at each place unreadable. Two members must be parity. The volume may be mounted.
void destroy_places(const MemberPaths& members, const std::vector<store::Address>& places);

inline void destroy_pages(const MemberPaths& members, const std::vector<std::uint32_t>& numbers) {
  destroy_places(members, places_of_pages(members, numbers));
}

}  // namespace regenfs::test
