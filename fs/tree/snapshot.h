// Snapshots, and the numbers of the inodes in them. docs/format-snapshots.md describes the bytes.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "fs/tree/timestamp.h"

namespace regenfs::tree {

// Counts a volume's snapshots from 1. It orders them, and is never used twice.
using Generation = std::uint32_t;
// Random, and the same in every received copy of the snapshot.
using SnapshotId = std::array<std::uint8_t, 16>;

inline constexpr Generation kMaxGeneration = (Generation{1} << 22) - 2;
// Stands for the tree as it is now.
inline constexpr Generation kPresent = kMaxGeneration + 1;
// Only inodes below this one can be in a snapshot.
inline constexpr std::uint64_t kSnapshotInodeLimit = std::uint64_t{1} << 40;
// Rows with a number from this one up are history, and no part of the present tree.
inline constexpr std::uint64_t kFirstPastInode = std::uint64_t{1} << 62;

// The number of an inode as one snapshot has it.
constexpr std::uint64_t past_inode(Generation generation, std::uint64_t inode) {
  return kFirstPastInode + generation * kSnapshotInodeLimit + inode;
}
constexpr bool is_past(std::uint64_t number) { return number >= kFirstPastInode; }
// These two undo past_inode().
constexpr Generation generation_of(std::uint64_t number) {
  return static_cast<Generation>((number - kFirstPastInode) / kSnapshotInodeLimit);
}
constexpr std::uint64_t original_of(std::uint64_t number) { return number % kSnapshotInodeLimit; }

struct Snapshot {
  enum class Kind : std::uint8_t {
    kNamed,      // By a person. Only a person deletes it.
    kScheduled,  // The schedule made it, and may prune it.
    kHidden,     // The tree before a draft. It is deleted once it is not `shown`.
    kDeleted,    // Its rows are being dropped, or handed to the snapshot before it.
  };

  Generation generation = 0;
  SnapshotId id{};
  std::string name;
  Timestamp time;
  std::uint64_t inode_limit = 0;  // Every inode in it is below this one.
  Kind kind = Kind::kNamed;
  // The present tree is half way through a rollback or a draft, and this one stands in for it.
  bool shown = false;
  bool damaged = false;  // A salvage found some of its names or attributes lost.

  bool listed() const { return kind == Kind::kNamed || kind == Kind::kScheduled; }
  bool operator==(const Snapshot&) const = default;
};

}  // namespace regenfs::tree
