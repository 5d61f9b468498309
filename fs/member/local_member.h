#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "fs/member/file_owner.h"
#include "fs/member/member.h"

namespace regenfs::member {

// The member in the directory at the absolute `path`. Once it is locked, all I/O goes through
// descriptors of that directory, so whatever later takes its place is never written to. Symbolic
// links inside it are not followed. Members that share `owner` are made for the same user.
std::shared_ptr<Member> make_owned_local_member(const std::string& path,
                                                std::shared_ptr<VolumeOwner> owner);
inline std::shared_ptr<Member> make_local_member(const std::string& path) {
  return make_owned_local_member(path, nullptr);
}
// For tests: the same, but acting as if statfs gave this type.
std::shared_ptr<Member> make_local_member_as_on(std::int64_t filesystem_type,
                                                const std::string& path);

}  // namespace regenfs::member
