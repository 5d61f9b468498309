// A member that a repair works on.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "fs/repair/record.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {

// A count that several targets share seldom divides evenly. This is how much one of them has had
// too little, in fractions of a unit, so that the next odd units can go where they are owed.
struct Arrears {
  std::map<int, std::int64_t> by_helper;
  std::int64_t in_all = 0;
};

struct Target {
  int number = 0;
  // What is at the member's location. Empty if the member is current, and so is mended in place.
  std::optional<store::Candidate> candidate;
  std::unique_ptr<store::Joiner> joiner;  // Set once the store has admitted the candidate.
  bool successor = false;  // The candidate is to replace a member that is in service.
  bool copies = false;  // Its parts are copied from the slot's present holder, where that is sound.
  std::optional<int> slot;  // Set if it is one shard of a pool, written under a temporary name.
  store::MemberHandle handle;
  store::Shards shards;  // Their lengths before the repair.
  // Frames before this are taken to be sound if their shard is long enough, and is not `suspect`.
  store::Position trusted_until;
  std::set<store::SegmentId> suspect;
  bool bad_label = false;      // One copy of its label is damaged.
  store::Position done_until;  // It has every frame before this, which its label may record.
  bool incomplete = false;     // A frame could not be rebuilt, so `done_until` stays where it is.
  Record record;
  Arrears symbols_owed;

  bool in_place() const { return !candidate && !slot; }
  std::optional<int> slot_in(const store::Layout& layout) const {
    return slot ? slot : layout.placement.slot_of(number);
  }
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
  // Counts a frame that was written to it. `reason` says why no cheaper method would do, if so.
  void add_frame(const std::string& code, const member::PartShape& shape,
                 std::uint64_t full_decode_bytes, Method method, const std::string& reason);
  void add_written(const std::string& code, std::uint64_t bytes);
};

HelperTraffic traffic_of(int helper, const member::IoCounts& counts, std::uint64_t symbols = 0);

// Books a helper's work for these targets, in equal shares.
void share_traffic(const std::vector<Target*>& targets, const std::string& code,
                   HelperTraffic traffic);
// The least that a decode of this frame would move.
std::uint64_t full_decode_bytes(const codec::Code& code, const member::PartHeader& header);

// Adds the figures of `part` to `sum`.
void add_figures(Record& sum, const Record& part);

}  // namespace regenfs::repair
