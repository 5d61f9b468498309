// What an open store knows without asking any member. Unlike Store::status(), it never waits.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/store/interface/status.h"

namespace regenfs::store {

class Store;

// A directory that holds a member, or that a repair is copying a member to.
struct MemberPlace {
  int number = 0;
  std::string location;
  MemberState state = MemberState::kMissing;  // Damage to the shards does not show here.
  std::string detail;                         // Why, in plain words, unless it is ok.
};

// Differs from an earlier one if an epoch or a commit has been recorded since.
struct ChangeMark {
  std::uint64_t epoch = 0;
  SegmentId commit_segment = 0;
  std::uint64_t commit_offset = 0;

  bool operator==(const ChangeMark&) const = default;
};

// Safe from any thread.
class Overview {
 public:
  explicit Overview(Store& store) : store_(store) {}

  std::vector<MemberPlace> members() const;  // By number.
  std::vector<MemberPlace> successors() const;
  // Whether a member that the volume counts on is not up to date.
  bool lacks_a_member() const;
  ChangeMark change_mark() const;
  std::int64_t last_scrub_time() const;  // As in Status.

 private:
  Store& store_;
};

}  // namespace regenfs::store
