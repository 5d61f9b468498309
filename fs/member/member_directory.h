// The names in a member's directory, and looking at or making one that is not locked.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "fs/member/descriptor.h"
#include "fs/member/file_owner.h"
#include "fs/member/member.h"

namespace regenfs::member {

inline constexpr const char* kLockName = "lock";
inline constexpr const char* kShardsName = "shards";

std::string label_name(int copy);
std::string shard_name(ShardId shard);
std::optional<ShardId> parse_shard_name(std::string_view name);

// Empty, with errno, on failure.
Descriptor open_directory(const std::string& path);
Capacity capacity_of(const Descriptor& directory);
Probe probe_directory(const Descriptor& directory);
Probe probe_path(const std::string& path);
void create_member_directory(const std::string& path, FileOwner owner);

}  // namespace regenfs::member
