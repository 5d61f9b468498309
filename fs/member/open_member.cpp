#include "fs/member/open_member.h"

#include "config/member_location.h"
#include "fs/member/local_member.h"

namespace regenfs::member {

MemberFactory member_factory(RemoteOptions /*remote*/) {
  return [](const std::string& text) {
    const config::MemberLocation location = config::MemberLocation::parse(text);
    if (location.remote()) {
      throw MemberError(MemberError::Kind::kUnreachable, "this build has no remote members");
    }
    return make_local_member(location.path);
  };
}

}  // namespace regenfs::member
