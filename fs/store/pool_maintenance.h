// What the jobs that move and rebuild a pool's shards may do, beside what maintenance.h allows.
//
// A shard is written under a temporary name, and gets its real name only when it is whole and
// synced. So every shard that a listing finds on a current member can be taken as complete.
#pragma once

#include <functional>
#include <set>
#include <string>
#include <vector>

#include "fs/store/maintenance.h"
#include "fs/store/shards/pool_census.h"

namespace regenfs::store {

class PoolMaintenance {
 public:
  explicit PoolMaintenance(const Maintenance& maintenance) : parts_(maintenance.parts_) {}

  // With the members' free space.
  PoolCensus census();
  // How long the shards of a full segment are.
  std::uint64_t full_shard_bytes() const;

  // Ends the segment being written, and records an epoch that no longer lists it as open, so that
  // its shards may move. That needs its frames to be committed, which `commit` does if it is set.
  // From now until the next call, `leaving` get no new segments. Throws kReadOnly.
  void close_open_segments(const std::function<void()>& commit, const std::set<int>& leaving = {});
  void forget_leaving();
  // Deletes what an interrupted job left under temporary names. Call it after
  // close_open_segments().
  void remove_temporary_shards();

  // A handle for writing a slot under its temporary name. It has no port unless the member is
  // current.
  MemberHandle temporary_handle(int number, int slot) const;
  // Syncs the file, gives it its real name, and syncs that. Returns whether the shard now counts.
  // Unless it is `whole`, it is remembered as damaged.
  bool install(const MemberHandle& temporary, const SegmentRecord& record, bool whole);
  void discard(const MemberHandle& temporary, SegmentId segment);

  // Reads all of a shard from its disk and syncs it, name included. Returns whether it is sound,
  // and updates the known damage.
  bool verify(ShardCopy copy, const SegmentRecord& segment,
              const std::function<void(std::uint64_t)>& read);
  // Deletes a copy. Another copy of its slot must have been installed or verified by this job.
  bool remove_copy(ShardCopy copy, SegmentId segment);

  // A returning member's shard may have holes. It counts only once it has been verified.
  void note_doubtful(SegmentId segment, int number);

  // Ends a job in an epoch. The `emptied` members lose their vote, and the `retired` ones leave the
  // pool; no segment may need either. Throws kReadOnly.
  void conclude(const LossFindings& findings, const std::set<int>& emptied = {},
                const std::set<int>& retired = {});

 private:
  StoreParts& parts_;
};

}  // namespace regenfs::store
