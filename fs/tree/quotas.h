// Limits on directory trees, and what each tree uses: the allocated and reserved bytes of each
// regular file that has a name in it.
//
// A file has a row that says how many of its names are under each quota, so a write finds its
// quotas without a path. Those rows call a quota by a *serial*, which is never used twice. To take
// the serial from a quota therefore voids all its rows at once, and it can be counted afresh.
//
// Invariants:
// - A quota's used bytes are the sum over the files whose rows have its serial.
// - If it is `counted`, those rows agree with the names. A file that has lost its last name stays
//   in its quotas until it is erased.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/tree/entry_table.h"
#include "fs/tree/inode_table.h"
#include "fs/tree/ledger.h"

namespace regenfs::tree {

class Reservations;

struct Quota {
  std::uint64_t limit_bytes = 0;
  std::uint64_t used_bytes = 0;
  std::uint64_t serial = 0;  // 0 until its count begins.
  bool counted = false;
};

// Thrown by a change to a name in a tree that is being counted. Try again after the count.
struct CountUnderWay {};

class Quotas {
 public:
  // The most names that one rename takes into or out of a tree.
  static constexpr std::size_t kMaxMovedNames = 2048;

  Quotas(Ledger& ledger, InodeTable& inodes, EntryTable& entries, Reservations& reservations)
      : ledger_(ledger), inodes_(inodes), entries_(entries), reservations_(reservations) {}

  // Reads the quotas, which then stay in memory. If it throws, there are none.
  void load();
  bool empty() const { return quotas_.empty(); }
  // By directory. One may be deleted, if a snapshot can bring it back.
  const std::map<InodeId, Quota>& all() const { return quotas_; }
  // Those that are counted, and that limit this file or directory.
  std::vector<Quota> covering(const Inode& inode);
  void set_limit(InodeId directory, std::uint64_t limit_bytes);
  void remove(InodeId directory);

  // The tables call these two. `kept` says whether a snapshot has the inode.
  void charge(InodeId file, std::uint64_t old_bytes, std::uint64_t new_bytes);
  void note_erased(const Inode& row, bool kept);

  // These two follow the change to the inode's row. A directory of 0 stands for a name that is made
  // or removed. The second returns false, having done nothing, if too many names would move.
  void note_unnamed(InodeId file, InodeId directory);
  bool note_moved(InodeId child, std::uint32_t type, InodeId from, InodeId to);
  // Whether the open transaction takes a tree past its limit, or further past it. Files that it
  // leaves without a name do not count.
  bool exceeded() const;

  // For when names change behind its back: every quota is to be counted again.
  void void_counts();
  // A count begins, takes the file of each name in the tree, and ends. Returns the new serial.
  std::uint64_t begin_count(InodeId directory);
  void count(std::uint64_t serial, std::span<const InodeId> files);
  void end_count(InodeId directory);
  bool has_serial(std::uint64_t serial) const { return directories_.contains(serial); }
  // Drops what is void from up to `limit` files' rows. Returns the last file, or 0 at the end.
  InodeId purge(InodeId after, std::size_t limit);

  // Walks every tree, which must have no loop, and returns what is wrong.
  std::vector<std::string> check();

  // The database's transaction has ended one way or the other.
  void committed();
  void abandoned();

  InodeId counting = 0;  // The directory whose count is under way.

 private:
  using Serials = std::vector<std::uint64_t>;                 // Ascending.
  using NameCounts = std::map<std::uint64_t, std::uint64_t>;  // By serial.

  // The directories that have a quota, from this one up.
  std::vector<InodeId> enclosing(InodeId directory);
  Serials serials_for_change(InodeId directory);
  NameCounts valid_counts(const Ledger::Numbers& numbers) const;
  NameCounts name_counts(InodeId file);
  void store_name_counts(InodeId file, const NameCounts& counts);
  void move_name(InodeId file, const Serials& left, const Serials& entered);
  std::uint64_t bytes_of(const Inode& file) const;
  // Wraps round, so it also subtracts.
  void add_bytes(std::uint64_t serial, std::uint64_t bytes);
  void store(InodeId directory, const std::optional<Quota>& quota);
  void assign(InodeId directory, const std::optional<Quota>& quota);

  Ledger& ledger_;
  InodeTable& inodes_;
  EntryTable& entries_;
  Reservations& reservations_;
  std::map<InodeId, Quota> quotas_;
  std::map<std::uint64_t, InodeId> directories_;  // By serial.
  // Of the open transaction: the quotas as they were, and by serial the bytes of the files that
  // have lost their last name.
  std::map<InodeId, std::optional<Quota>> before_;
  std::map<std::uint64_t, std::uint64_t> leaving_bytes_;
};

}  // namespace regenfs::tree
