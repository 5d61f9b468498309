#include "fs/member/open_member.h"

#include "config/member_location.h"
#include "fs/member/bucket/bucket_member.h"
#include "fs/member/local_member.h"
#include "fs/member/remote/reconnecting_member.h"
#include "fs/member/remote/remote_member.h"

namespace regenfs::member {

MemberFactory member_factory(RemoteOptions remote) {
  const std::chrono::duration<double> timeout(remote.timeout_seconds);
  return [options = std::move(remote), timeout, owner = std::make_shared<VolumeOwner>(),
          make_bucket = bucket::bucket_factory(timeout)](const std::string& text) {
    const config::MemberLocation location = config::MemberLocation::parse(text);
    if (location.bucket) return make_bucket(*location.bucket);
    if (!location.remote()) return make_owned_local_member(location.path, owner);
    return remote::make_reconnecting_member(
        [location, options] { return remote::make_remote_member(location, options); }, timeout);
  };
}

}  // namespace regenfs::member
