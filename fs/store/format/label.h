// The label: who a member is, and what it knows of the volume. docs/format.md describes the bytes.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "fs/store/format/basics.h"

namespace regenfs::store {

inline constexpr std::uint32_t kFormatVersion = 1;
inline constexpr std::size_t kMaxHistory = 256;
// An epoch's number is the upper half of a segment's id, which stays below 2^63.
inline constexpr std::uint64_t kMaxEpochNumber = (std::uint64_t{1} << 31) - 1;

using VolumeId = std::array<std::uint8_t, 16>;

// The token tells apart epochs to which two copies of a volume gave the same number.
struct EpochId {
  std::uint64_t number = 0;
  std::uint64_t token = 0;

  auto operator<=>(const EpochId&) const = default;
};

struct CommitRef {
  Position position;  // {0, 0} before the first commit.
  std::uint64_t token = 0;
};

struct RosterEntry {
  enum class Role : std::uint8_t { kCurrent, kBehind, kRetired };

  int number = 0;
  Role role = Role::kCurrent;
  bool own_filesystem = false;  // Neither the root filesystem nor another member's.
  std::string location;
  // For one that is behind: its last epoch, in which it got every frame before `left_at`.
  EpochId last_epoch;
  Position left_at;
};

struct LayoutRecord {
  std::uint32_t id = 0;
  std::string definition;
  Digest digest{};           // Of an encoding, so that a changed construction cannot go unnoticed.
  std::vector<int> members;  // By slot.
};

// The same in the labels of all its members.
struct Epoch {
  EpochId id;
  EpochId session;        // Names the segments that may hold commits later than `base`.
  bool closed = false;    // Nothing was written after `base`, and nothing is left to sweep.
  std::int64_t time = 0;  // Seconds since 1970. Only shown to people, never compared.
  CommitRef base;
  std::vector<RosterEntry> roster;    // By number.
  std::vector<LayoutRecord> layouts;  // New segments get the last.
  Bytes key_envelope;
  std::int64_t last_scrub_time = 0;
  std::vector<SegmentId> lossy_segments;  // Found to hold damage beyond repair.

  const RosterEntry* find(int number) const;
};

struct Label {
  // What a release must know to change the volume, though not to read it. This one knows none.
  std::vector<std::string> writer_features;
  VolumeId volume{};
  int member = 0;
  std::uint64_t generation = 0;  // Grows with each write, to tell which copy is newer.
  // Every epoch that was proposed on the way to this one or after it, ascending. Never empty.
  std::vector<EpochId> history;
  Epoch epoch;  // The last one that it accepted.
  bool rebuilding = false;
  Position rebuilt_until;  // While rebuilding: it has every frame before this.
  EpochId joins;           // While rebuilding: it was complete when this epoch was proposed.

  bool knows(EpochId id) const;
  // Empty if this release may change the volume.
  std::string why_unwritable() const;
  Bytes encode() const;
  // Throws FormatError for damage, and StoreError for an intact label that needs a later release.
  static Label parse(ByteView bytes);
};

}  // namespace regenfs::store
