// Directory entries.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/database.h"
#include "fs/tree/inode_table.h"

namespace regenfs::tree {

// The cookies before this one stand for the start of a listing, "." and "..".
inline constexpr std::uint64_t kFirstCookie = 3;

struct Entry {
  InodeId parent = 0;
  std::string name;
  std::uint64_t cookie = 0;  // Its place in the directory's listing.
  InodeId child = 0;
  std::uint32_t type = 0;  // The S_IFMT bits of the child's mode.

  // Only in a snapshot's history: there was no such name.
  bool absent() const { return child == 0; }
};

class EntryTable {
 public:
  explicit EntryTable(Database& database) : database_(database) {}

  // From now on put() and erase() save what a snapshot needs of what they replace.
  void keep_history(History& history) { history_ = &history; }

  std::optional<Entry> find(InodeId parent, std::string_view name);
  // Adds the entry, or replaces the one of the same name.
  void put(const Entry& entry);
  void erase(const Entry& entry);
  // Up to `limit` entries of one directory, in the order of their cookies.
  std::vector<Entry> after_cookie(InodeId parent, std::uint64_t cookie, std::size_t limit);
  // The same in the order of their names.
  std::vector<Entry> after_name(InodeId parent, std::string_view name, std::size_t limit);
  // Up to `limit` entries of all directories that sort after `last`.
  std::vector<Entry> after_entry(const Entry& last, std::size_t limit);
  // Takes time in proportion to the directory's size.
  std::optional<std::string> name_of(InodeId parent, InodeId child);
  std::vector<std::string> names_of(InodeId parent, InodeId child);

 private:
  void keep(const Entry& entry, bool erasing);

  Database& database_;
  History* history_ = nullptr;
};

}  // namespace regenfs::tree
