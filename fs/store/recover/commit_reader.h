// Finds commits on the members and reads their records, without needing the list of segments.
// Changes nothing on the members, and needs no key.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "fs/store/format/commit_record.h"
#include "fs/store/read/reader.h"
#include "fs/store/shards/list_chain.h"
#include "fs/store/shards/segment_scan.h"

namespace regenfs::store {

// Says why a commit cannot be used.
class BadCommit : public std::runtime_error {
 public:
  BadCommit(Position its_position, const std::string& why)
      : std::runtime_error(why), position(its_position) {}

  Position position;
};

struct StoredCommit {
  FrameRef frame;
  CommitRecord record;

  CommitRef ref() const { return {frame->header.position, frame->header.token}; }
};

struct StoredList {
  std::vector<SegmentRecord> segments;  // Those before the commit's own.
  ListChain chain;
};

class CommitReader {
 public:
  CommitReader(Membership& membership, Reader& reader) : membership_(membership), reader_(reader) {}

  // The length of each segment's longest shard on the current members, the last segment first.
  std::map<SegmentId, std::uint64_t, std::greater<>> shards_found();
  // Works out from a frame's header what the list of segments would say of a segment.
  std::optional<SegmentRecord> identify(SegmentId segment, std::uint64_t shard_bytes);

  // Reads the headers in [from, to) of a segment, on all current members.
  SegmentScan scan(SegmentId segment, std::uint64_t token, std::uint64_t from, std::uint64_t to);
  // The commit frames of a segment, the last first.
  std::vector<FrameRef> commits_in(const SegmentRecord& segment);
  // Null if no layout in use fits the header.
  FrameRef frame_for(const member::PartHeader& header) const;
  // A scan found no header at `place`. Returns why that cannot be trusted, such as read errors on
  // most members, or nothing if it can.
  std::string why_header_may_exist(CommitRef place);

  // These throw BadCommit. read() also makes sure that the commit's root can be read.
  FrameRef find(CommitRef commit);
  StoredCommit read(const FrameRef& frame);
  // Takes the list out of the commit's record, since it may be large.
  StoredList take_segment_list(StoredCommit& commit);

 private:
  CommitRecord read_record(const FrameRef& frame);

  Membership& membership_;
  Reader& reader_;
};

}  // namespace regenfs::store
