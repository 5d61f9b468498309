// Finds the commit at which a volume opens, and clears up after a crash.
//
// The label names a commit that is certain. Unless the volume was closed cleanly, later ones may be
// in the last session's segments. Every frame's header names the last acknowledged commit, which is
// the floor: the volume opens at the last commit above it that can be decoded, or else at the
// floor.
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
  // Whether the commit may have been cut short on some members, until secure() has run.
  bool tentative() const { return tentative_; }

  // Before the first epoch: makes the commit whole and durable on every current member.
  void secure();
  // After it: removes what the commit does not lead to.
  void sweep();

 private:
  // The last first, each with the length of its longest shard.
  std::vector<member::ShardSize> session_segments(const Epoch& epoch);
  SegmentScan scan(SegmentId segment, std::uint64_t token, std::uint64_t from, std::uint64_t to);
  FrameRef frame_for(const member::PartHeader& header) const;
  FrameRef find_commit(CommitRef commit);
  // Raises `floor` as far as the headers prove, and returns the commits above it, the last first.
  std::vector<FrameRef> later_commits(const Epoch& epoch, CommitRef& floor);
  // Where a scan found no header: why one may be there all the same. Empty if there is none.
  std::string why_header_may_exist(CommitRef place);
  bool is_whole(const FrameRef& frame);
  CommitRecord read_record(const FrameRef& frame);
  void load_segments();
  void require_readable() const;

  const StoreOptions& options_;
  Membership& membership_;
  SegmentTable& segments_;
  Reader& reader_;
  FrameRef frame_;
  CommitRecord record_;
  bool crashed_ = false;
  bool tentative_ = false;
};

}  // namespace regenfs::store
