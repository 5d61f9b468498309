#include "fs/tree/entry_table.h"

#include "fs/tree/history.h"

namespace regenfs::tree {
namespace {

// The type is stored in the four bits that d_type uses.
constexpr int kTypeShift = 12;

std::vector<Entry> read_entries(Rows&& rows, std::size_t limit) {
  std::vector<Entry> entries;
  while (entries.size() < limit && rows.next()) {
    entries.push_back({rows.integer(0), std::string(rows.blob(1)), rows.integer(2), rows.integer(3),
                       static_cast<std::uint32_t>(rows.integer(4) << kTypeShift)});
  }
  return entries;
}

}  // namespace

std::optional<Entry> EntryTable::find(InodeId parent, std::string_view name) {
  std::vector<Entry> entries = read_entries(
      database_.query("SELECT * FROM entry WHERE parent = ? AND name = ?", parent, name), 1);
  if (entries.empty()) return std::nullopt;
  return std::move(entries.front());
}

void EntryTable::keep(const Entry& entry, bool erasing) {
  const InodeId version = version_for(history_, entry.parent);
  if (version == 0) return;
  if (const std::optional<Entry> kept = find(version, entry.name)) {
    // A name that comes and goes between two snapshots leaves no mark.
    if (erasing && kept->absent()) erase(*kept);
    return;
  }
  Entry replaced = find(entry.parent, entry.name).value_or(Entry{.name = entry.name});
  replaced.parent = version;
  put(replaced);
}

void EntryTable::put(const Entry& entry) {
  keep(entry, false);
  database_.change("INSERT OR REPLACE INTO entry VALUES (?, ?, ?, ?, ?)", entry.parent, entry.name,
                   entry.cookie, entry.child, entry.type >> kTypeShift);
}

void EntryTable::erase(const Entry& entry) {
  if (const InodeId version = version_for(history_, entry.parent)) {
    // Unless the version knows of the name already, it takes the row as it is.
    database_.change("UPDATE OR IGNORE entry SET parent = ? WHERE parent = ? AND name = ?", version,
                     entry.parent, entry.name);
    if (database_.changed_rows() > 0) return;
    keep(entry, true);
  }
  database_.change("DELETE FROM entry WHERE parent = ? AND name = ?", entry.parent, entry.name);
}

std::vector<Entry> EntryTable::after_cookie(InodeId parent, std::uint64_t cookie,
                                            std::size_t limit) {
  return read_entries(
      database_.query("SELECT * FROM entry WHERE parent = ? AND cookie > ? ORDER BY cookie", parent,
                      cookie),
      limit);
}

std::vector<Entry> EntryTable::after_name(InodeId parent, std::string_view name,
                                          std::size_t limit) {
  return read_entries(
      database_.query("SELECT * FROM entry WHERE parent = ? AND name > ? ORDER BY name", parent,
                      name),
      limit);
}

std::vector<Entry> EntryTable::after_entry(const Entry& last, std::size_t limit) {
  return read_entries(
      database_.query("SELECT * FROM entry WHERE (parent, name) > (?, ?) ORDER BY parent, name",
                      last.parent, last.name),
      limit);
}

std::optional<std::string> EntryTable::name_of(InodeId parent, InodeId child) {
  Rows row =
      database_.query("SELECT name FROM entry WHERE parent = ? AND child = ?", parent, child);
  if (!row.next()) return std::nullopt;
  return std::string(row.blob(0));
}

std::vector<std::string> EntryTable::names_of(InodeId parent, InodeId child) {
  std::vector<std::string> names;
  Rows rows =
      database_.query("SELECT name FROM entry WHERE parent = ? AND child = ?", parent, child);
  while (rows.next()) names.emplace_back(rows.blob(0));
  return names;
}

}  // namespace regenfs::tree
