// Room on a member's disk that is held back until the disk is full.
//
// The volume keeps a reserve for deleting files, but only by counting, so another program can take
// it. The ballast is the part of it that is really allocated. It lies past the end of the empty
// lock file, so a copy of the member does without it and no reader needs to know of it.
#pragma once

#include <cstdint>

#include "fs/member/descriptor.h"

namespace regenfs::member {

// Estimates how much a folder of shards holds. Examining every shard each time that one is made or
// deleted would slow a member down as it fills. So it looks again only after a fair share of the
// names has changed, and then at a bounded sample.
class ShardCensus {
 public:
  // Call it once for each change of names.
  std::uint64_t stored_bytes(const Descriptor& shards);
  // How many names it has read so far.
  std::uint64_t names_read() const { return names_read_; }

 private:
  std::uint64_t stored_bytes_ = 0;
  std::uint64_t changes_until_next_look_ = 0;
  std::uint64_t names_read_ = 0;
};

// A filesystem that cannot allocate ahead simply has none, so failures are not reported.
class Ballast {
 public:
  explicit Ballast(const Descriptor& lock) : lock_(lock) {}

  std::uint64_t bytes() const;
  // Makes it fit a member that stores so much, as far as the disk has room to spare.
  void adjust(std::uint64_t stored_bytes) const;
  // False if there was none.
  bool release() const;

 private:
  const Descriptor& lock_;
};

}  // namespace regenfs::member
