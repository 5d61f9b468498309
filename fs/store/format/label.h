// The label: who a member is, and what it knows of the volume. docs/format.md describes the bytes.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/format/basics.h"
#include "fs/store/format/features.h"
#include "fs/store/format/pool_record.h"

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

// What an epoch says of one member.
struct RosterEntry {
  // A member is behind if the epoch is written without it, and retired if a reshape has removed it.
  enum class Role : std::uint8_t { kCurrent, kBehind, kRetired };

  int number = 0;
  Role role = Role::kCurrent;
  bool own_filesystem = false;  // Neither the root filesystem nor another member's.
  std::string location;
  // For a member that is behind: the last epoch that it took part in. It has every frame before
  // `left_at`.
  EpochId last_epoch;
  Position left_at;
};

struct LayoutRecord {
  std::uint32_t id = 0;
  std::string definition;
  Digest digest{};  // Of an encoding, so that a changed construction cannot go unnoticed.
  // By slot. In a pool it gives the slots of shards from before the pool, or is empty.
  std::vector<int> members;
};

// A period in which one set of members is written to. Every member that takes part has the same
// Epoch in its label.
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
  // An earlier commit in another segment that has the same root as `base`, and so can stand in for
  // it. Zeros if there is none.
  CommitRef twin;
  std::optional<PoolRecord> pool;  // Set if the volume is a pool.

  const RosterEntry* find(int number) const;
};

// Damage that was found and is not mended yet, which a member's label remembers.
struct KnownDamage {
  // In place of a list that would be longer than kMaxListed.
  static constexpr SegmentId kEverySegment = 0;
  static constexpr std::size_t kMaxListed = 64;

  std::vector<SegmentId> shards;  // This member's shards of these segments are damaged.
  std::vector<SegmentId> lossy;   // These have lost data, though no epoch may say so yet.

  bool operator==(const KnownDamage&) const = default;
};

struct Label {
  Features features;
  VolumeId volume{};
  int member = 0;
  std::uint64_t generation = 0;  // Grows with each write, to tell which copy is newer.
  // The latest epochs that were proposed to this member, accepted or not, ascending. Never empty.
  std::vector<EpochId> history;
  Epoch epoch;  // The last epoch that this member accepted.
  bool rebuilding = false;
  Position rebuilt_until;  // While rebuilding: it has every frame before this.
  EpochId joins;           // While rebuilding: the proposed epoch in which it counts as current.

  KnownDamage damage;
  // As in logbook.h, or null. It is kept encoded and shared, because labels are often copied.
  std::shared_ptr<const Bytes> logbook;

  bool knows(EpochId id) const;
  // Empty if this release may change the volume.
  std::string why_unwritable(const Features& known = Features::known()) const;
  Bytes encode() const;
  // Throws FormatError for damage, and StoreError for an intact label that needs a later release.
  static Label parse(ByteView bytes, const Features& known = Features::known());
};

// Whether a member of the epoch's roster counts as up to date when the volume is opened.
bool is_current(const Label& label, const Epoch& epoch);

// Whether the label's member was written to apart from the others: it accepted an epoch that `head`
// has never heard of. A history is bounded, so a label older than all of it gives false.
bool diverges(const Label& label, const Label& head);

}  // namespace regenfs::store
