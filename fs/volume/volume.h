// A POSIX file tree on a log. It needs no mount, and checks no permissions: the kernel does that.
//
// Every method is safe to call from any thread. A refused operation throws VolumeError
// (no_space_on_device when full). A failure of the log, or damaged metadata, throws
// store::StoreError: kReadOnly for a change while the log cannot be written, and kUnreadable for
// bytes beyond help. Either way the operation has changed nothing and the volume stays usable.
//
// Commits hold whole operations, in the order in which they were made. (The exceptions: cutting
// more than 8,192 extents out of a file takes several steps. And small overwrites that need a
// lost page of metadata are left out, which only a sync of their file reports.) Changes that are in
// memory when the log turns read-only stay there, and are committed once it can be written again.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/volume/tree_replacement.h"
#include "fs/volume/types.h"
#include "fs/volume/volume_error.h"

namespace regenfs::volume {

class Snapshots;

struct VolumeOptions {
  // Appends nothing to the log, ever.
  bool read_only = false;
  // Commits, collects and copies metadata on threads of its own. Without them the same calls give
  // the same I/O; the volume then commits in sync() and close(), and within an operation that needs
  // memory, space or inode numbers, and it copies in make_copies() and close().
  bool background = true;
  // The level of zstd for what is written; 0 for no compression.
  int compression_level = 0;
  // The most that is fetched ahead of a program that reads a file in order.
  std::uint64_t read_ahead_bytes = std::uint64_t{48} << 20;
  // Hears of failures that no caller sees. Called from any thread.
  std::function<void(const std::string&)> warn;
  // Hears of the room that is left, before each change that may need some. It is called with no
  // lock held, from any thread, and must be quick.
  std::function<void(std::uint64_t available_bytes, std::uint64_t total_bytes)> note_room;
  // The source of file times; the system's clock if empty.
  std::function<Timestamp()> clock;
};

class Volume {
 public:
  // Opens the tree in `log`, which must outlive it. If the log is new, commits an empty tree whose
  // root belongs to the process's user. Deletes the files that a crash left without a name.
  Volume(store::Log& log, VolumeOptions options);
  // Commits nothing: without close(), this is what a crash does.
  ~Volume();
  Volume(const Volume&) = delete;
  Volume& operator=(const Volume&) = delete;

  // Returns once every operation that returned before the call is durable.
  void sync();
  // The same, but writes to other files that need lost metadata are no failure.
  void sync(InodeId inode);
  // Stops the threads, lets go of all holds, syncs and makes copies. Changes are refused from then
  // on. If it throws, it may be called again.
  void close();
  // Throws kReadOnly, with the reason, unless changes are accepted now.
  void require_writable();
  Timestamp now() const;

  // Names. lookup() also knows "." of any inode and ".." of a directory.
  std::optional<Attributes> lookup(InodeId directory, std::string_view name, Hold hold = Hold::kNo);
  // Walks from `start`, following no symbolic link.
  std::optional<Attributes> resolve(std::string_view path, InodeId start = kRootInode);
  Attributes create(InodeId directory, std::string_view name, const NewInode& inode,
                    Hold hold = Hold::kNo);
  // A regular file for O_TMPFILE. It is held, and link() can give it its first name.
  Attributes create_unnamed(InodeId directory, const NewInode& inode);
  Attributes link(InodeId inode, InodeId directory, std::string_view name, Hold hold = Hold::kNo);
  void unlink(InodeId directory, std::string_view name);
  void remove_directory(InodeId directory, std::string_view name);
  // If there is a `whiteout`, it is made under the old name. Throws cross_device_link for a large
  // directory that would enter or leave a tree with a quota.
  void rename(InodeId from_directory, std::string_view from_name, InodeId to_directory,
              std::string_view to_name, RenameMode mode = RenameMode::kReplace,
              const std::optional<NewInode>& whiteout = std::nullopt);
  std::string read_link(InodeId inode);

  // Every entry but "." and "..", oldest first.
  std::vector<DirectoryEntry> list(InodeId directory);
  // Offers the entries after `cookie` (0 for the start, "." and ".." first) until `take` returns
  // false. With Hold::kYes, entries other than those two come with attributes and are held if
  // taken, unless their attributes are lost. `take` runs under the volume's lock.
  using EntryTaker = std::function<bool(const DirectoryEntry&, const Attributes*)>;
  void read_directory(InodeId directory, std::uint64_t cookie, Hold hold, const EntryTaker& take);

  void hold(InodeId inode);
  // Undoes `count` holds. Never throws.
  void release(InodeId inode, std::uint64_t count = 1);
  // For handing the holds on to another opening of the same tree.
  using Holds = std::map<InodeId, std::uint64_t>;
  Holds holds();
  void add_holds(const Holds& holds);

  // Attributes. Setting an ACL changes the mode, and the other way round.
  Attributes attributes(InodeId inode);
  Attributes set_attributes(InodeId inode, const AttributeChanges& changes);
  // Those of fs/tree/inode_flags.h. They bind every caller but a Draft.
  void set_flags(InodeId inode, std::uint32_t flags);
  // Whether a read would now set the access time, and the setting of it. That never fails or waits
  // for a rollback: the time stays as it is instead.
  bool access_time_due(InodeId inode, AccessTimes when);
  void note_access(InodeId inode, AccessTimes when);
  std::optional<std::string> get_xattr(InodeId inode, std::string_view name);
  std::vector<std::string> list_xattrs(InodeId inode);
  void set_xattr(InodeId inode, std::string_view name, std::string_view value,
                 XattrFlags flags = {});
  void remove_xattr(InodeId inode, std::string_view name);

  // Data. read() fills `out`, holes as zeros, and returns less only at the end of the file.
  std::size_t read(InodeId file, std::uint64_t offset, std::span<std::uint8_t> out);
  // Writes all of `bytes` or none. Waits for collection while there is space to win back.
  void write(InodeId file, std::uint64_t offset, std::span<const std::uint8_t> bytes,
             ModifiedTime modified = ModifiedTime::kUpdate);
  void truncate(InodeId file, std::uint64_t size_bytes);
  void allocate(InodeId file, std::uint64_t offset, std::uint64_t bytes, AllocateMode mode);
  // Copies by sharing extents. Returns the bytes copied: 0 only at the end of `from`, but it may be
  // fewer than asked.
  std::uint64_t copy_range(InodeId from, std::uint64_t from_offset, InodeId to,
                           std::uint64_t to_offset, std::uint64_t bytes);
  // The first data, or hole, at or after `offset`; nothing where lseek gives ENXIO.
  std::optional<std::uint64_t> seek_data(InodeId file, std::uint64_t offset);
  std::optional<std::uint64_t> seek_hole(InodeId file, std::uint64_t offset);
  // The bytes that a salvage has given up, as the end of each range by its start. Reads all of the
  // file's extents, and so throws if that metadata is lost.
  std::map<std::uint64_t, std::uint64_t> lost_ranges(InodeId file);

  // Quotas. A change that would take a tree past its limit throws QuotaExceeded, unless a Draft
  // makes it. A new quota is counted, and changes to the tree's names wait for that. If `go_on`
  // returns false, or the count fails, the quota is removed again. No limit removes it too.
  void set_quota(InodeId directory, std::optional<std::uint64_t> limit_bytes,
                 const std::function<bool()>& go_on = {});
  // Sorted by path: all of them, or those of this directory and above it.
  std::vector<QuotaUsage> quotas(std::optional<InodeId> directory = std::nullopt);
  std::optional<QuotaRoom> quota_room(InodeId inode);

  // fs/volume/snapshots.h has these.
  Snapshots snapshots();

  // Upkeep.
  Usage statfs();
  // Moves live data and metadata out of segments, commits, and frees them, a few at a time, while
  // other operations go on. Throws no_space_on_device if kOldLayout or recompressing runs out of
  // room.
  CollectResult collect(const CollectOptions& options = {});
  // Replaces the options' `compression_level`.
  void set_compression(int level);
  // Syncs, and gives a second copy to all metadata that lacks one, as far as there is room. It
  // appends nothing if nothing is missing.
  void make_copies();
  // For when `lost` cannot be read from any member. Stores anew each page, node or copy there whose
  // other half is left, and commits twice in new segments, in case a commit was there.
  void mend_metadata(std::span<const store::Piece> lost);
  // Unpacks every compressed piece, and returns those that fail although their checksums pass.
  // `progress` is as for collect().
  std::vector<store::Piece> find_bad_pieces(
      const std::function<bool(const CollectProgress&)>& progress = {});
  // The files with bytes in `damaged`. A piece may reach past its frame or segment.
  AffectedPaths paths_affected(std::span<const store::Piece> damaged);
  // Reads all metadata and checks it against itself. Returns what is wrong: nothing, in a sound
  // volume. Blocks other operations meanwhile.
  std::vector<std::string> check();
  // Commits, and blocks other operations while `rebuild` examines that commit and perhaps makes
  // another. The volume then goes on from the new one, with the same holds.
  void replace_tree(const TreeRebuilder& rebuild);
  // `listener` is called after each replacement, while other operations go on. Empty removes it.
  void on_tree_replaced(std::function<void(const OutdatedCaches&)> listener);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace regenfs::volume
