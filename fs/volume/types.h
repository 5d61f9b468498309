// The values that Volume's operations take and return.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "fs/tree/inode_flags.h"
#include "fs/tree/timestamp.h"

namespace regenfs::volume {

using Timestamp = tree::Timestamp;

// Stable for the life of a file, and never used twice, even after a crash.
using InodeId = std::uint64_t;

inline constexpr InodeId kRootInode = 1;
inline constexpr std::size_t kMaxNameBytes = 255;
inline constexpr std::size_t kMaxLinkTargetBytes = 4095;
inline constexpr std::size_t kMaxXattrBytes = std::size_t{64} * 1024;
inline constexpr std::uint64_t kMaxFileBytes = std::uint64_t{1} << 50;

struct Attributes {
  InodeId inode = 0;
  std::uint32_t mode = 0;  // Type and permissions, as in st_mode.
  std::uint32_t links = 0;
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint64_t device = 0;
  std::uint64_t size_bytes = 0;
  std::uint64_t allocated_bytes = 0;  // The size without the holes.
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  Timestamp born;  // 0 if it is not known.
  std::uint32_t flags = 0;
  std::uint64_t reserved_bytes = 0;  // The holes for which room is set aside.
};

// What is not set stays as it is. A new size also sets the modification time, unless one is given.
struct AttributeChanges {
  std::optional<std::uint32_t> permissions;
  std::optional<std::uint32_t> uid;
  std::optional<std::uint32_t> gid;
  std::optional<std::uint64_t> size_bytes;
  std::optional<Timestamp> accessed;
  std::optional<Timestamp> modified;
  // They are no more than a write would make, so a file that is append-only allows them.
  bool incidental = false;
};

// When a read sets the access time, as the mount options noatime, relatime and strictatime say.
enum class AccessTimes : std::uint8_t { kNever, kRelative, kAlways };

struct NewInode {
  std::uint32_t mode = 0;  // With the type: S_IFREG | 0644, S_IFDIR | 0755, S_IFLNK, ...
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;    // A set-group-ID directory gives its own group instead.
  std::uint32_t umask = 0;  // Applies unless the directory has a default ACL.
  std::uint64_t device = 0;
  std::string link_target;
};

struct DirectoryEntry {
  std::string name;
  InodeId inode = 0;
  std::uint32_t type = 0;    // The S_IFMT bits of the mode.
  std::uint64_t cookie = 0;  // Where to resume after this entry.
};

// A held inode outlives its last name, as an open file does, until Volume::release().
enum class Hold { kNo, kYes };

enum class RenameMode { kReplace, kNoReplace, kExchange };

enum class ModifiedTime { kUpdate, kKeep };

enum class AllocateMode {
  kExtend,     // Reserves room for the holes in the range, and grows the file to cover it.
  kKeepSize,   // Only reserves.
  kPunchHole,  // Makes the range a hole, and keeps the size.
  kZeroRange,  // Makes the range a hole, and grows the file to cover it.
};

struct XattrFlags {
  bool must_be_new = false;
  bool must_exist = false;
  bool clear_set_group_id = false;  // For an access ACL set by someone outside the file's group.
};

struct Usage {
  std::uint64_t total_bytes = 0;      // Without the reserve that deleting and collecting need.
  std::uint64_t available_bytes = 0;  // Includes what collection can win back.
  std::uint64_t inodes = 0;
  std::uint64_t data_bytes = 0;      // What the files' bytes take in the log, shared ones once.
  std::uint64_t saved_bytes = 0;     // How much more they would take without compression.
  std::uint64_t reserved_bytes = 0;  // By fallocate. They count as used.
};

struct QuotaUsage {
  std::string path;  // From the volume's root, such as "/a/b".
  std::uint64_t limit_bytes = 0;
  std::optional<std::uint64_t> used_bytes;  // Nothing until the tree has been counted.
};

// The smallest of the limits on a place and what its tree uses, and the least that any has left.
struct QuotaRoom {
  std::uint64_t limit_bytes = 0;
  std::uint64_t used_bytes = 0;
  std::uint64_t available_bytes = 0;
};

struct CollectProgress {
  std::uint64_t moved_bytes = 0;
  std::uint64_t total_bytes = 0;  // An estimate of what `moved_bytes` will reach.
};

struct CollectOptions {
  enum class Goal {
    kGarbage,    // Every segment that is worth collecting, or known to be damaged.
    kOldLayout,  // Every segment that is not in the current layout.
    kDamaged,    // Every segment that is known to be damaged, or is in `also_damaged`.
  };
  Goal goal = Goal::kGarbage;
  // Called after each few MiB with no lock held, so it may sleep. Returns false to cancel.
  std::function<bool(const CollectProgress&)> progress;
  std::set<std::uint64_t> also_damaged;  // Segments.
  // With kGarbage: first brings all data to the present setting of compression.
  bool recompress = false;
};

struct CollectResult {
  std::uint64_t moved_bytes = 0;
  std::uint64_t freed_bytes = 0;  // The footprint of the deleted segments.
  std::uint64_t freed_segments = 0;
  std::uint64_t unreadable_segments = 0;  // Kept, because live bytes in them could not be read.
  bool cancelled = false;
  std::uint64_t repacked_bytes = 0;     // Of files, that were compressed anew or uncompressed.
  std::uint64_t unreadable_pieces = 0;  // Ranges of files that could not be read for that.
};

struct AffectedPaths {
  std::vector<std::string> paths;  // From the volume's root, such as "/a/b"; sorted.
  bool metadata = false;           // Metadata is lost with its copy, so `paths` may be incomplete.
};

}  // namespace regenfs::volume
