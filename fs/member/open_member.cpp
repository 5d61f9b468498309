#include "fs/member/open_member.h"

#include "config/member_location.h"
#include "fs/member/local_member.h"
#include "fs/member/remote/reconnecting_member.h"
#include "fs/member/remote/remote_member.h"

namespace regenfs::member {

MemberFactory member_factory(RemoteOptions remote) {
  return [options = std::move(remote),
          owner = std::make_shared<VolumeOwner>()](const std::string& text) {
    const config::MemberLocation location = config::MemberLocation::parse(text);
    if (location.bucket) throw MemberError(MemberError::Kind::kGone, "buckets cannot be opened");
    if (!location.remote()) return make_local_member(location.path, owner);
    return remote::make_reconnecting_member(
        [location, options] { return remote::make_remote_member(location, options); },
        std::chrono::duration<double>(options.timeout_seconds));
  };
}

}  // namespace regenfs::member
