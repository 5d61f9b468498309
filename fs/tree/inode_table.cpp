#include "fs/tree/inode_table.h"

#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <utility>

#include "fs/tree/history.h"
#include "fs/tree/quotas.h"
#include "fs/tree/reservations.h"

namespace regenfs::tree {
namespace {

constexpr std::size_t kCacheSlots = 4096;
constexpr std::size_t kTimeBytes = 12;
constexpr std::int64_t kSecond = 1'000'000'000;
constexpr int kFlagsShift = 32;  // In the column `gid`.
constexpr std::array kTimes = {&Inode::accessed, &Inode::modified, &Inode::changed};

// Of one length whatever the times, so that stamping an inode never splits a page.
using PackedTimes = std::array<std::uint8_t, kTimes.size() * kTimeBytes>;

PackedTimes pack_times(const Inode& inode) {
  PackedTimes packed;
  std::span<std::uint8_t> rest = packed;
  for (const auto time : kTimes) {
    store_integer(rest.first(8), static_cast<std::uint64_t>((inode.*time).seconds));
    store_integer(rest.subspan(8, 4), (inode.*time).nanoseconds);
    rest = rest.subspan(kTimeBytes);
  }
  return packed;
}

void unpack_times(std::string_view blob, Inode& inode) {
  if (blob.size() != sizeof(PackedTimes)) throw_damaged("an inode's times are malformed");
  std::span rest(reinterpret_cast<const std::uint8_t*>(blob.data()), blob.size());
  for (const auto time : kTimes) {
    inode.*time = {static_cast<std::int64_t>(load_integer(rest.first(8))),
                   static_cast<std::uint32_t>(load_integer(rest.subspan(8, 4)))};
    rest = rest.subspan(kTimeBytes);
  }
}

// The first release has no birth times, and keeps these columns as it finds them. It passes
// `device` on to mknod for every special file, so those give up the hint of their cookie instead.
std::uint64_t& column_of_birth(Inode& inode) {
  const bool special = !S_ISREG(inode.mode) && !S_ISDIR(inode.mode) && !S_ISLNK(inode.mode);
  return special ? inode.next_cookie : inode.device;
}

}  // namespace

std::int64_t birth_of(Timestamp time) {
  constexpr std::int64_t kLimitSeconds = INT64_MAX / kSecond;
  if (time.seconds <= -kLimitSeconds || time.seconds >= kLimitSeconds) return 0;
  return time.seconds * kSecond + time.nanoseconds;
}

Timestamp time_of_birth(std::int64_t born) {
  const std::int64_t borrow = born % kSecond < 0 ? 1 : 0;
  return {born / kSecond - borrow, static_cast<std::uint32_t>(born % kSecond + borrow * kSecond)};
}

InodeTable::InodeTable(Database& database, std::uint64_t count)
    : database_(database), cache_(kCacheSlots), count_(count), committed_count_(count) {}

std::optional<Inode> InodeTable::find(InodeId id) {
  if (id == 0) return std::nullopt;
  if (deferred_.id == id) return deferred_;
  if (slot(id).id == id) return slot(id);
  if (const auto found = unstored_.find(id); found != unstored_.end()) return found->second;
  return stored(id);
}

std::optional<Inode> InodeTable::stored(InodeId id) {
  if (id == 0) return std::nullopt;
  const bool unstored = unstored_.contains(id);
  if (slot(id).id == id && !unstored) return slot(id);
  Rows row = database_.query(
      "SELECT mode, links, uid, gid, device, size, allocated, parent, next_cookie,"
      " xattr_name_bytes, times FROM inode WHERE id = ?",
      id);
  if (!row.next()) return std::nullopt;
  Inode inode{.id = id,
              .mode = static_cast<std::uint32_t>(row.integer(0)),
              .links = static_cast<std::uint32_t>(row.integer(1)),
              .uid = static_cast<std::uint32_t>(row.integer(2)),
              .gid = static_cast<std::uint32_t>(row.integer(3)),
              .device = row.integer(4),
              .size_bytes = row.integer(5),
              .allocated_bytes = row.integer(6),
              .parent = row.integer(7),
              .next_cookie = row.integer(8),
              .xattr_name_bytes = row.integer(9),
              .flags = static_cast<std::uint32_t>(row.integer(3) >> kFlagsShift)};
  inode.born = static_cast<std::int64_t>(std::exchange(column_of_birth(inode), 0));
  unpack_times(row.blob(10), inode);
  if (!unstored) slot(id) = inode;
  return inode;
}

void InodeTable::insert(const Inode& inode) {
  store("INSERT INTO inode VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", inode);
  if (!is_past(inode.id)) ++count_;
}

void InodeTable::update(const Inode& inode) {
  if (quotas_ != nullptr && !quotas_->empty() && !is_past(inode.id)) {
    quotas_->charge(inode.id, stored(inode.id).value_or(inode).allocated_bytes,
                    inode.allocated_bytes);
  }
  store(
      "UPDATE inode SET mode = ?2, links = ?3, uid = ?4, gid = ?5, device = ?6, size = ?7,"
      " allocated = ?8, parent = ?9, next_cookie = ?10, xattr_name_bytes = ?11, times = ?12"
      " WHERE id = ?1",
      inode);
}

void InodeTable::store(const char* sql, const Inode& inode) {
  if (history_ != nullptr && inode.links > 0) {
    history_->keep_named(inode.id);
  } else {
    version_for(history_, inode.id);
  }
  const PackedTimes times = pack_times(inode);
  Inode row = inode;
  column_of_birth(row) = static_cast<std::uint64_t>(inode.born);
  database_.change(sql, row.id, row.mode, row.links, row.uid,
                   row.gid | std::uint64_t{row.flags} << kFlagsShift, row.device, row.size_bytes,
                   row.allocated_bytes, row.parent, row.next_cookie, row.xattr_name_bytes,
                   std::string_view(reinterpret_cast<const char*>(times.data()), times.size()));
  column_of_birth(row) = 0;
  slot(inode.id) = row;
  superseded_.insert(unstored_.extract(inode.id));
}

void InodeTable::erase(const Inode& inode) {
  const InodeId version = version_for(history_, inode.id);
  if (quotas_ != nullptr && !is_past(inode.id)) {
    reservations_->release(inode.id, 0);
    if (!quotas_->empty()) quotas_->note_erased(stored(inode.id).value_or(inode), version != 0);
  }
  if (version != 0) {
    for (const std::string& name : xattr_names(inode)) keep_xattr(inode.id, name, true);
    if (S_ISLNK(inode.mode) && !find_link_target(version)) {
      set_link_target(version, link_target(inode.id));
    }
  }
  database_.change("DELETE FROM inode WHERE id = ?", inode.id);
  remove_orphan(inode.id);
  database_.change("DELETE FROM symlink WHERE inode = ?", inode.id);
  if (inode.xattr_name_bytes > 0) database_.change("DELETE FROM xattr WHERE inode = ?", inode.id);
  if (slot(inode.id).id == inode.id) slot(inode.id) = {};
  superseded_.insert(unstored_.extract(inode.id));
  if (!is_past(inode.id)) --count_;
}

void InodeTable::hand_over(InodeId version, InodeId heir) {
  const std::vector<std::string> names = stored_xattr_names(version);
  if (heir != 0) {
    for (const std::string& name : names) {
      if (!stored_xattr(heir, name))
        put_xattr(heir, name, stored_xattr(version, name).value_or(""));
    }
    const std::optional<std::string> target = find_link_target(version);
    if (target && !find_link_target(heir)) set_link_target(heir, *target);
  }
  erase({.id = version, .xattr_name_bytes = names.size()});
}

void InodeTable::add_orphan(InodeId id) { database_.change("INSERT INTO orphan VALUES (?)", id); }

void InodeTable::remove_orphan(InodeId id) {
  database_.change("DELETE FROM orphan WHERE inode = ?", id);
}

std::vector<InodeId> InodeTable::orphans() {
  std::vector<InodeId> ids;
  for (Rows rows = database_.query("SELECT inode FROM orphan"); rows.next();) {
    ids.push_back(rows.integer(0));
  }
  return ids;
}

void InodeTable::set_link_target(InodeId id, std::string_view target) {
  database_.change("INSERT INTO symlink VALUES (?, ?)", id, target);
}

std::string InodeTable::link_target(InodeId id) {
  std::optional<std::string> target = find_link_target(id);
  if (!target) throw_damaged("a symbolic link has no target");
  return *std::move(target);
}

std::optional<std::string> InodeTable::find_link_target(InodeId id) {
  Rows row = database_.query("SELECT target FROM symlink WHERE inode = ?", id);
  if (!row.next()) return std::nullopt;
  return std::string(row.blob(0));
}

std::optional<std::string> InodeTable::xattr(const Inode& inode, std::string_view name) {
  if (inode.xattr_name_bytes == 0) return std::nullopt;
  return stored_xattr(inode.id, name);
}

std::optional<std::string> InodeTable::stored_xattr(InodeId id, std::string_view name) {
  Rows row = database_.query("SELECT value FROM xattr WHERE inode = ? AND name = ?", id, name);
  if (!row.next()) return std::nullopt;
  return std::string(row.blob(0));
}

std::vector<std::string> InodeTable::xattr_names(const Inode& inode) {
  if (inode.xattr_name_bytes == 0) return {};
  return stored_xattr_names(inode.id);
}

std::vector<std::string> InodeTable::stored_xattr_names(InodeId id) {
  std::vector<std::string> names;
  for (Rows rows = database_.query("SELECT name FROM xattr WHERE inode = ?", id); rows.next();) {
    names.emplace_back(rows.blob(0));
  }
  return names;
}

void InodeTable::set_xattr(Inode& inode, std::string_view name, std::string_view value) {
  if (!xattr(inode, name)) inode.xattr_name_bytes += name.size() + 1;
  keep_xattr(inode.id, name, false);
  put_xattr(inode.id, name, value);
}

void InodeTable::put_xattr(InodeId id, std::string_view name, std::string_view value) {
  database_.change("INSERT OR REPLACE INTO xattr VALUES (?, ?, ?)", id, name, value);
}

// A version's value is empty if the xattr was absent, and otherwise has a byte before it.
void InodeTable::keep_xattr(InodeId id, std::string_view name, bool erasing) {
  const InodeId version = version_for(history_, id);
  if (version == 0) return;
  if (const std::optional<std::string> kept = stored_xattr(version, name)) {
    if (!erasing || !kept->empty()) return;
    return database_.change("DELETE FROM xattr WHERE inode = ? AND name = ?", version, name);
  }
  const std::optional<std::string> replaced = stored_xattr(id, name);
  put_xattr(version, name, replaced ? '\1' + *replaced : "");
}

bool InodeTable::erase_xattr(Inode& inode, std::string_view name) {
  if (!xattr(inode, name)) return false;
  keep_xattr(inode.id, name, true);
  database_.change("DELETE FROM xattr WHERE inode = ? AND name = ?", inode.id, name);
  inode.xattr_name_bytes -= name.size() + 1;
  return true;
}

void InodeTable::forget_cache() { std::ranges::fill(cache_, Inode{}); }

void InodeTable::committed() {
  committed_count_ = count_;
  superseded_.clear();
}

void InodeTable::abandoned() {
  unstored_.merge(superseded_);
  forget_cache();
  count_ = committed_count_;
}

}  // namespace regenfs::tree
