// The keys of a member's objects. docs/format-buckets.md describes them.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fs/member/shard_id.h"

namespace regenfs::member::bucket {

inline constexpr const char* kLeaseKey = "lease";
inline constexpr const char* kLabelKeyStart = "label.";
inline constexpr const char* kTrialKeyStart = "probe.";
inline constexpr const char* kShardKeyStart = "shards/";

// The place of a change in the order of all changes to a member.
struct ChangeStamp {
  std::uint64_t term = 0;   // Of the lease under which it was made.
  std::uint64_t count = 0;  // Within the term, from 1.

  std::string text() const;
  static std::optional<ChangeStamp> parse(std::string_view text);

  auto operator<=>(const ChangeStamp&) const = default;
};

// A label is mostly padding, so its object leaves out one run of zeros.
struct LabelObject {
  int copy = 0;
  ChangeStamp stamp;
  std::uint64_t zeros_offset = 0;
  std::uint64_t zero_bytes = 0;

  std::string key() const;
  static std::optional<LabelObject> parse(std::string_view key);
};

// One change to a shard. Only kData has contents.
struct ShardObject {
  enum class Kind : std::uint8_t {
    kData,   // Puts its `bytes` at `offset`.
    kZeros,  // Puts as many zeros there.
    kCut,    // Ends the shard at `offset`.
    kRemove,
    kRename,  // Gives this shard's name to the shard whose id is `offset`.
  };

  ChangeStamp stamp;
  ShardId shard = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;
  Kind kind = Kind::kData;

  std::uint64_t end() const { return offset + bytes; }
  std::string key() const;
  static std::optional<ShardObject> parse(std::string_view key);

  // The order in which they take effect. A merged object has the stamp of its newest piece.
  bool precedes(const ShardObject& other) const;

  bool operator==(const ShardObject&) const = default;
};

// Whether regenfs makes objects with such keys.
bool is_member_key(std::string_view key);

}  // namespace regenfs::member::bucket
