// Inodes, and what hangs on each: its link target, its xattrs, and whether it is an orphan.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/database.h"
#include "fs/tree/inode_flags.h"
#include "fs/tree/snapshot.h"
#include "fs/tree/timestamp.h"

namespace regenfs::tree {

class History;
class Quotas;
class Reservations;

using InodeId = std::uint64_t;

struct Inode {
  InodeId id = 0;
  std::uint32_t mode = 0;
  std::uint32_t links = 0;
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint64_t device = 0;
  std::uint64_t size_bytes = 0;
  std::uint64_t allocated_bytes = 0;   // The sum of its extents.
  InodeId parent = 0;                  // Of a directory.
  std::uint64_t next_cookie = 0;       // Of a directory.
  std::uint64_t xattr_name_bytes = 0;  // Each name and its NUL; 0 spares a query.
  Timestamp accessed;
  Timestamp modified;
  Timestamp changed;
  std::int64_t born = 0;  // See birth_of().
  std::uint32_t flags = 0;
};

// A birth time is kept in nanoseconds since 1970. 0 stands for one that is unknown, or out of
// range.
std::int64_t birth_of(Timestamp time);
Timestamp time_of_birth(std::int64_t born);

// Reads go through a cache of fixed size, and writes go to both it and the database.
class InodeTable {
 public:
  InodeTable(Database& database, std::uint64_t count);

  // From now on each change saves what a snapshot needs of what it replaces.
  void keep_history(History& history) { history_ = &history; }
  // From now on these hear of each file that grows, shrinks or goes.
  void keep_accounts(Quotas& quotas, Reservations& reservations) {
    quotas_ = &quotas;
    reservations_ = &reservations;
  }

  std::optional<Inode> find(InodeId id);
  // The row itself, without the changes that deferred writes are yet to make to it.
  std::optional<Inode> stored(InodeId id);
  void insert(const Inode& inode);
  void update(const Inode& inode);
  // Removes an orphan, with its link target and xattrs.
  void erase(const Inode& inode);
  // Removes a version. Unless `heir` is 0, it takes the link target and xattrs that it lacks.
  void hand_over(InodeId version, InodeId heir);
  // What find() gives for this inode, in place of its row. An id of 0 stands for none.
  Inode& deferred() { return deferred_; }
  // Likewise, until the inode is next stored or erased.
  void keep_unstored(const Inode& inode) { unstored_[inode.id] = slot(inode.id) = inode; }
  // Without the versions that snapshots keep.
  std::uint64_t count() const { return count_; }

  void add_orphan(InodeId id);
  void remove_orphan(InodeId id);
  std::vector<InodeId> orphans();

  void set_link_target(InodeId id, std::string_view target);
  std::string link_target(InodeId id);
  std::optional<std::string> find_link_target(InodeId id);

  std::optional<std::string> xattr(const Inode& inode, std::string_view name);
  std::vector<std::string> xattr_names(const Inode& inode);
  // The same rows, for a version too.
  std::optional<std::string> stored_xattr(InodeId id, std::string_view name);
  std::vector<std::string> stored_xattr_names(InodeId id);
  // These two adjust `inode`, which the caller then stores. The second returns whether it existed.
  void set_xattr(Inode& inode, std::string_view name, std::string_view value);
  bool erase_xattr(Inode& inode, std::string_view name);

  // For when rows have been changed behind its back.
  void forget_cache();
  // The database's transaction has ended one way or the other.
  void committed();
  void abandoned();

 private:
  void store(const char* sql, const Inode& inode);
  void put_xattr(InodeId id, std::string_view name, std::string_view value);
  void keep_xattr(InodeId id, std::string_view name, bool erasing);
  // An inode's versions do not take its own slot.
  Inode& slot(InodeId id) { return cache_[(id + id / kSnapshotInodeLimit * 2053) % cache_.size()]; }

  Database& database_;
  History* history_ = nullptr;
  Quotas* quotas_ = nullptr;
  Reservations* reservations_ = nullptr;
  std::vector<Inode> cache_;
  Inode deferred_;
  std::map<InodeId, Inode> unstored_;
  std::map<InodeId, Inode> superseded_;  // Taken from `unstored_` by the open transaction.
  std::uint64_t count_;
  std::uint64_t committed_count_;
};

}  // namespace regenfs::tree
