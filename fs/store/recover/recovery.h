// Finds the commit at which a volume opens, and clears up after a crash.
//
// The label names a commit that is known to be durable. After a clean close that is the last
// commit. After a crash there may be later commits in the last session's segments, so those are
// scanned. Every frame's header names the commit that was the last acknowledged when the frame was
// written. The latest commit so named is the *floor*. The volume opens at the last commit above the
// floor that can be decoded, or else at the floor.
//
// Invariants:
// 1. The volume never opens below the floor.
// 2. The chosen commit is made whole on every current member before the session's first epoch.
// 3. Nothing is deleted before that epoch is accepted.
//
#pragma once

#include "fs/store/format/commit_record.h"
#include "fs/store/membership/epochs.h"
#include "fs/store/read/reader.h"
#include "fs/store/shards/segment_scan.h"

namespace regenfs::store {

class Recovery {
 public:
  // Fills the segment table, and tells `epochs` of the commit. Changes nothing on the members.
  Recovery(const StoreOptions& options, Membership& membership, Epochs& epochs,
           SegmentTable& segments, Reader& reader);

  // Null in a volume that has no commit yet.
  const FrameRef& frame() const { return frame_; }
  const CommitRecord& record() const { return record_; }
  bool crashed() const { return crashed_; }
  // Whether the commit lies above the floor. If so, a crash may have cut it short on some members.
  bool tentative() const { return tentative_; }

  // Before the first epoch: makes the commit whole and durable on every current member.
  void secure();
  // After the first epoch: removes the shards and frames that come after the commit, or that it
  // freed.
  void sweep();

 private:
  // The segments of the session that crashed, the last first, each with its longest shard's length.
  std::vector<member::ShardSize> session_segments(const Epoch& epoch);
  SegmentScan scan(SegmentId segment, std::uint64_t token, std::uint64_t from, std::uint64_t to);
  FrameRef frame_for(const member::PartHeader& header) const;
  FrameRef find_commit(CommitRef commit);
  // Raises `floor` as far as the headers prove, and returns the commits above it, the last first.
  std::vector<FrameRef> later_commits(const Epoch& epoch, CommitRef& floor);
  // A scan found no header at `place`. Returns why that cannot be trusted, such as read errors on
  // most members, or nothing if it can.
  std::string why_header_may_exist(CommitRef place);
  bool is_whole(const FrameRef& frame);
  CommitRecord read_record(const FrameRef& frame);
  void load_segments();
  void require_readable() const;

  const StoreOptions& options_;
  Membership& membership_;
  const Epochs& epochs_;
  SegmentTable& segments_;
  Reader& reader_;
  FrameRef frame_;
  CommitRecord record_;
  bool crashed_ = false;
  bool tentative_ = false;
};

}  // namespace regenfs::store
