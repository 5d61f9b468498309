// The flags that chattr(1) sets, with the values of Linux's FS_*_FL.
#pragma once

#include <cstdint>

namespace regenfs::tree {

inline constexpr std::uint32_t kImmutable = 0x10;
inline constexpr std::uint32_t kAppendOnly = 0x20;
inline constexpr std::uint32_t kNoDump = 0x40;
inline constexpr std::uint32_t kNoAccessTime = 0x80;

// With either, an inode keeps its names, its attributes and the bytes that it has.
inline constexpr std::uint32_t kProtectingFlags = kImmutable | kAppendOnly;
// A new file or directory takes these from its directory.
inline constexpr std::uint32_t kInheritedFlags = kNoDump | kNoAccessTime;
inline constexpr std::uint32_t kKnownFlags = kProtectingFlags | kInheritedFlags;

}  // namespace regenfs::tree
