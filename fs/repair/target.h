// A member that a repair works on.
#pragma once

#include <deque>
#include <optional>
#include <set>
#include <string>

#include "fs/repair/record.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::repair {

struct Target {
  int number = 0;
  // What is at its location, unless it is current and so mended in place.
  std::optional<store::Candidate> candidate;
  store::MemberHandle handle;
  store::Shards shards;  // As they were before the repair.
  store::Position
      trusted_until;  // Earlier frames are taken to be there, if the shard is long enough...
  std::set<store::SegmentId> suspect;  // ...except in these.
  bool bad_label = false;

  bool keeps_label = false;    // It is not labelled as rebuilding.
  store::Position done_until;  // What its label may be told.
  bool incomplete = false;     // A frame could not be rebuilt, so done_until stays where it is.
  Record record;

  bool in_place() const { return !candidate; }
  bool failed() const { return record.result == Result::kFailed; }
  void fail(const std::string& why) {
    if (failed()) return;
    record.result = Result::kFailed;
    record.error = why;
  }

  // Where its shard of a segment stops being certain.
  std::uint64_t trusted_bytes(const store::SegmentRecord& segment) const {
    if (segment.id > trusted_until.segment || suspect.contains(segment.id)) return 0;
    const std::uint64_t bytes = segment.id < trusted_until.segment
                                    ? segment.shard_bytes
                                    : std::min(segment.shard_bytes, trusted_until.offset);
    return store::length_of(shards, segment.id) >= bytes ? bytes : 0;
  }

  // Books a helper's work for it.
  void add_traffic(const std::string& code, const HelperTraffic& traffic);
  // Books a frame that was written to it. `reason` is empty if it was regenerated.
  void add_frame(const std::string& code, std::uint64_t full_decode_bytes,
                 const std::string& reason);
  void add_written(const std::string& code, std::uint64_t bytes);
};

}  // namespace regenfs::repair
