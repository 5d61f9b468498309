#pragma once

#include <memory>

#include "config/member_location.h"
#include "fs/member/open_member.h"

namespace regenfs::member::remote {

// The member at a location on another host. It connects in its first probe(), and only once: after
// kUnreachable, make a new one.
std::shared_ptr<Member> make_remote_member(const config::MemberLocation& location,
                                           const RemoteOptions& options);

}  // namespace regenfs::member::remote
