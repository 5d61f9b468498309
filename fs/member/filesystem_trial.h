// Tries whether a filesystem does all that a member needs. Owners, modes, hard links, renameat2's
// flags and fallocate are not among that.
#pragma once

#include <string>
#include <string_view>

namespace regenfs::member {

// The start of the name of the folder that a trial makes, which only a crash leaves behind.
inline constexpr std::string_view kTrialPrefix = ".regenfs-trial-";

// Works in the directory at `path`, or else in the nearest above it. Throws MemberError with what
// is lacking. If it may not write there or finds no room, it leaves that for real work to report.
void try_filesystem(const std::string& path);

}  // namespace regenfs::member
