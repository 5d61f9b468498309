#pragma once

#include <string>
#include <vector>

#include "fs/member/member.h"

namespace regenfs::member {

struct RemoteOptions {
  std::vector<std::string> rsh;  // The program that stands for ssh, and its first arguments.
  std::string remote_path;       // The regenfs program on the far side. Empty means the default.
  double timeout_seconds = 30;
};

// Makes members of every kind from the canonical text of their config::MemberLocation.
MemberFactory member_factory(RemoteOptions remote);

}  // namespace regenfs::member
