#include "fs/member/open_member.h"

#include "config/member_location.h"
#include "fs/member/local_member.h"
#include "fs/member/remote/remote_member.h"

namespace regenfs::member {

MemberFactory member_factory(RemoteOptions remote) {
  return [options = std::move(remote)](const std::string& text) {
    const config::MemberLocation location = config::MemberLocation::parse(text);
    return location.remote() ? remote::make_remote_member(location, options)
                             : make_local_member(location.path);
  };
}

}  // namespace regenfs::member
