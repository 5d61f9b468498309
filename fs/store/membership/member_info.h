// What the store knows of one member, and the transitions that change it. Does no I/O.
//
//   missing, stale, damaged, foreign
//        | begin_rebuilding()
//        v
//   rebuilding --follow()--> following --join()--> current
//        ^                      |                     |
//        '---stop_following()---'                     | fail() or release()
//                                                     v
//                                              stale or missing
//
// A *current* (up-to-date) member is sent every new frame, and has all frames that have left the
// writer's queue. A *following* member is sent every new frame too, but still lacks older ones. To
// *drop* a member is to apply fail(): it gets no more frames until it is repaired.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "fs/store/membership/candidate.h"

namespace regenfs::store {

// A way to call a member. It goes on naming one attachment of the member, so a failure that is
// reported late cannot drop a directory that was attached under the same number afterwards.
struct MemberHandle {
  int number = 0;
  std::uint64_t attachment = 0;
  std::shared_ptr<member::Port> port;  // Null if the member cannot be read.
  // What the name of the shard in question has beside its segment. See member/shard_id.h.
  member::ShardId name_bits = 0;

  member::ShardId shard(SegmentId segment) const { return segment | name_bits; }
};

inline constexpr const char* kServerTooOld =
    "the regenfs on its host is too old for pools; upgrade it there";

struct MemberInfo {
  int number = 0;
  std::string location;
  bool listed = false;                        // The config names this location.
  MemberState state = MemberState::kMissing;  // kOk is current. kDamaged: no label is intact.
  std::string detail;                         // Why the member is not current, for people.
  bool unreachable = false;                   // It missed a deadline, or its connection ended.
  bool too_slow = false;                      // It was dropped for holding writes up.
  bool remote = false;
  bool knows_pools = true;  // As in member::Probe.
  bool following = false;
  std::shared_ptr<member::Port> port;  // Holds the member's lock. Null if it cannot be read.
  std::uint64_t attachment = 0;        // A new value each time that the member gets a port.
  // The first place where a shard was rewritten in this session. If such a write or its sync fails,
  // the shard has its full length but may have a hole. So if the member is dropped, its next repair
  // must verify everything from here on.
  Position mended_from = kEndOfLog;
  LabelCopies copies;
  member::Capacity capacity;
  ErrorCounts errors;

  bool current() const { return state == MemberState::kOk; }
  // Whether the writer sends it new frames.
  bool receives_frames() const { return current() || following; }
  MemberHandle handle() const { return {number, attachment, port}; }
  std::string name() const { return "member " + std::to_string(number) + " (" + location + ")"; }

  // Takes its state from what was found at a location. That state is never "current", which only
  // the labels of all members together can show.
  void observe(const Candidate& found, const VolumeId& volume);
  // Takes the locked directory of `found`, which is to be filled.
  void begin_rebuilding(const Candidate& found, const VolumeId& volume,
                        std::uint64_t new_attachment);
  // For a salvage: counts a stale member as current. Repair then finds what it lacks.
  void presume_current();
  void follow();
  void stop_following();
  // An epoch was accepted that counts this member. Does nothing unless the member was following.
  void join();
  // Stops writing to the member, and after a fatal error reading from it too. Returns false if the
  // error changes nothing, because the member was dropped before.
  bool fail(const member::MemberError& error);
  // Stops writing to a current member that works, but holds writes up.
  void retire_as_slow(std::string why);
  // Gives up the port, which the caller must close.
  std::shared_ptr<member::Port> release();
  // A shard of this segment is about to be rewritten in place.
  void begin_mending(SegmentId segment);
};

using MemberInfos = std::map<int, MemberInfo>;  // By number.

// "member 2 (/a) is missing; member 3 (/b) is stale", for those of `numbers` that are not current.
std::string list_absentees(const MemberInfos& members, const std::vector<int>& numbers);

}  // namespace regenfs::store
