// What the store can tell about its health.
#pragma once

#include <regenfs/codec.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace regenfs::store {

enum class MemberState { kOk, kMissing, kStale, kDamaged, kForeign, kRebuilding };
enum class Health { kHealthy, kDegraded, kUnavailable };

const char* name_of(MemberState state);

// Since the store was opened.
struct ErrorCounts {
  std::uint64_t read = 0;
  std::uint64_t write = 0;
  std::uint64_t checksum = 0;
  std::uint64_t mended = 0;
};

struct MemberStatus {
  int number = 0;        // From 1, and never reused. 0 for a listed location that is no member.
  std::string location;  // Where it was last seen, unless `listed`.
  bool listed = false;   // Among the locations that the store was given.
  bool leaving = false;  // A reshape is removing it.
  std::string domain;    // Empty if it fails on its own.
  bool emptied =
      false;  // Of a pool: its share has been rebuilt on the others, so nothing needs it.
  std::string successor;  // The location that a running repair is copying it to, if any.
  MemberState state = MemberState::kMissing;
  std::string detail;  // Why, in plain words, unless it is ok.
  std::string slow;    // In what way it is slow, in plain words. Empty unless it is.
  std::uint64_t total_bytes = 0;
  std::uint64_t free_bytes = 0;
  std::uint64_t stored_bytes = 0;
  ErrorCounts errors;
};

// The counts are since the store was opened.
struct CacheStatus {
  std::string path;
  std::uint64_t size_bytes = 0;
  std::uint64_t used_bytes = 0;
  std::uint64_t hit_bytes = 0;
  std::uint64_t miss_bytes = 0;
  std::uint64_t bad_blocks = 0;  // They failed their checksums, and were read from the members.
  std::string problem;           // Why it keeps nothing new. Otherwise empty.
};

struct Status {
  Health health = Health::kUnavailable;
  // Why the volume cannot be opened, or which data is beyond repair. Otherwise empty.
  std::string problem;
  std::string volume_id;                        // Empty, as `code` is null, if no label was found.
  std::shared_ptr<const codec::Code> code;      // That of new data.
  std::shared_ptr<const codec::Code> old_code;  // Set while a reshape is under way.
  bool encrypted = false;
  bool writable = false;  // For Store::inspect(), whether a mount would be.
  std::string read_only_reason;
  int can_lose = 0;          // Further members that the least protected data can lose.
  int can_lose_domains = 0;  // The same in whole failure domains.
  bool pool = false;  // Each segment lies on n members of its own. Otherwise all lie on the same n.
  std::uint64_t incomplete_segments = 0;  // Of a pool: those with fewer than n sound shards.
  bool spread_fits =
      false;  // Of a pool: the members that are away, or else the largest, could be spread.
  std::vector<MemberStatus> members;  // By number, and then the locations that are no members.
  std::vector<std::string> released;  // Listed locations whose member a reshape has removed.
  std::uint64_t used_bytes = 0;       // In bytes of data, as in Space.
  std::uint64_t free_bytes = 0;
  std::uint64_t old_layout_bytes = 0;  // The part of used_bytes that a reshape has yet to move.
  std::int64_t last_scrub_time = 0;    // Seconds since 1970 of the last whole scrub; 0 for none.
  std::optional<CacheStatus> cache;
  // A member did not answer in time, so sizes and damage are those of the last full status.
  bool abridged = false;
};

// What opening a damaged volume for a salvage gives up.
struct Setback {
  enum class Kind {
    kEarlierCommit,  // Every change after the latest commit that can be read.
    kNoCommit,       // Every file.
    kStaleMembers,   // Whatever was written while the members now in use were away.
    kSegmentList,    // Segments in which no frame can be found.
  };

  Kind kind = Kind::kEarlierCommit;
  std::string message;
};

// Something that the administrator should hear of. It may come from any thread; the handler must
// not call the store, and should not wait.
struct Event {
  enum class Kind {
    kWarning,
    kDegraded,  // A member was dropped.
    kHealed,    // A repair or reshape left every member up to date.
    kDamaged,   // Damage was found that is not mended yet.
    kSlow,      // A member has been holding writes up for a long time.
  };

  Kind kind = Kind::kWarning;
  int member = 0;  // 0 if it concerns none.
  std::string message;
  // What to do about it now, which a history leaves out. Starts with the punctuation that joins it
  // to the message.
  std::string advice;

  std::string text() const { return message + advice; }
};

}  // namespace regenfs::store
