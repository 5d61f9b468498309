// The directory that takes what has lost its name, and the reports.
//
// It is /lost+found if that is free, or is a directory that only the volume's owner can enter. If
// others can, it is /lost+found/salvaged, because a file may have relied on a lost directory to
// keep them out. Where a name is taken by anything else, ".1", ".2" and so on are tried after it.
#pragma once

#include <string>
#include <string_view>

#include "fs/salvage/rows/mending.h"

namespace regenfs::salvage {

inline constexpr std::string_view kLostAndFoundName = "lost+found";
inline constexpr std::string_view kPrivateDirectoryName = "salvaged";
// A report keeps the first name until the salvage that wrote it has ended and shown it.
inline constexpr std::string_view kUnfinishedReportName = "salvage-unfinished.txt";
inline constexpr std::string_view kReportName = "salvage-report.txt";

// `name` itself for 0, and otherwise with that number after a dot.
std::string numbered_name(std::string_view name, std::uint64_t number);

// Gives an inode a free name there, and makes the directory if need be. If the inode is a
// directory, the caller sets its `parent` and counts it among the links of mending.lost_and_found.
void add_to_lost_and_found(Mending& mending, std::string_view name, const tree::Inode& inode);

}  // namespace regenfs::salvage
