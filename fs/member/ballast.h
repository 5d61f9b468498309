// Room on a member's disk that is held back until the disk is full.
//
// The volume keeps a reserve for deleting files, but only by counting, so another program can take
// it. The ballast is the part of it that is really allocated. It lies past the end of the empty
// lock file, so a copy of the member does without it and no reader needs to know of it.
#pragma once

#include <cstdint>

#include "fs/member/descriptor.h"

namespace regenfs::member {

// A filesystem that cannot allocate ahead simply has none, so failures are not reported.
class Ballast {
 public:
  explicit Ballast(const Descriptor& lock) : lock_(lock) {}

  std::uint64_t bytes() const;
  // Makes it fit what the folder of shards holds, as far as the disk has room to spare.
  void adjust(const Descriptor& shards) const;
  // False if there was none.
  bool release() const;

 private:
  const Descriptor& lock_;
};

}  // namespace regenfs::member
