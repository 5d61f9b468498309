#include "fs/salvage/pages/row_refill.h"

#include <algorithm>

#include "fs/salvage/log/overlay_log.h"
#include "fs/tree/tree.h"

namespace regenfs::salvage {
namespace {

// SQLite changes a table and its index only together, and fails if they disagree. In this schema
// each index is a table of its own, whose rows are stored in the same bytes and the same order.
constexpr const char* kSchemaWithoutIndexes = R"(BEGIN;
CREATE TABLE inode (
  id INTEGER PRIMARY KEY, mode, links, uid, gid, device, size, allocated, parent, next_cookie,
  xattr_name_bytes, times);
CREATE TABLE entry (parent, name, cookie, child, type, PRIMARY KEY (parent, name)) WITHOUT ROWID;
CREATE TABLE entry_by_cookie (
  parent, cookie, child, type, name, PRIMARY KEY (parent, cookie, child, type, name)) WITHOUT ROWID;
CREATE TABLE extent (
  inode, start, bytes, segment, position, PRIMARY KEY (inode, start)) WITHOUT ROWID;
CREATE TABLE extent_by_address (
  segment, position, bytes, inode, start,
  PRIMARY KEY (segment, position, bytes, inode, start)) WITHOUT ROWID;
CREATE TABLE symlink (inode INTEGER PRIMARY KEY, target);
CREATE TABLE xattr (inode, name, value, PRIMARY KEY (inode, name)) WITHOUT ROWID;
CREATE TABLE orphan (inode INTEGER PRIMARY KEY);
CREATE TABLE segment (id INTEGER PRIMARY KEY, referenced, live, stale);
COMMIT;)";

// Lists all rows of a B-tree from its twin, with the numbers first.
struct TwinQuery {
  Btree btree;
  int numbers;
  bool has_name;
  const char* sql;
};
constexpr std::array kTwinQueries = {
    TwinQuery{kEntries, 4, true, "SELECT parent, cookie, child, type, name FROM entry_by_cookie"},
    TwinQuery{kEntriesByCookie, 4, true, "SELECT parent, cookie, child, type, name FROM entry"},
    TwinQuery{kExtents, 5, false,
              "SELECT inode, start, bytes, segment, position FROM extent_by_address"},
    TwinQuery{kExtentsByAddress, 5, false,
              "SELECT segment, position, bytes, inode, start FROM extent"}};

constexpr std::uint64_t kRowsPerProgress = 4096;

// The schema page of a new database: that of a volume, or the one above.
tree::Page schema_page(store::Log& log, bool with_indexes) {
  OverlayLog scratch(log);
  LogAtCommit empty(scratch, {});
  tree::Page page;
  if (with_indexes) {
    tree::Tree(empty).pages().read(0, page);
  } else {
    tree::PageFile file(empty, {});
    tree::Database(file).run_script(kSchemaWithoutIndexes);
    file.read(0, page);
  }
  return page;
}

void set_schema(tree::PageFile& file, tree::Page schema) {
  tree::Page present;
  file.read(0, present);
  for (const std::size_t offset : {kPageCountOffset, kFirstTrunkOffset, kFreeCountOffset}) {
    store_word(schema, offset, load_word(present, offset));
  }
  file.write(0, schema);
}

void refill_from_twin(tree::Database& database, const TwinQuery& query, const KeyRanges& gaps,
                      const std::function<void()>& count_row) {
  StoredRow row{std::vector<std::uint64_t>(query.numbers),
                std::vector<std::string>(query.has_name ? 1 : 0)};
  for (tree::Rows rows = database.query(query.sql); rows.next();) {
    for (int column = 0; column < query.numbers; ++column)
      row.numbers[column] = rows.integer(column);
    if (query.has_name) row.blobs[0] = rows.blob(query.numbers);
    if (gaps.contains(key_of(query.btree, row))) insert_row(database, query.btree, row);
    count_row();
  }
}

}  // namespace

void insert_row(tree::Database& database, Btree btree, const StoredRow& row) {
  const std::vector<std::uint64_t>& n = row.numbers;
  const std::vector<std::string>& b = row.blobs;
  switch (btree) {
    case kInodes:
      return database.change(
          "INSERT OR IGNORE INTO inode VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", n[0], n[1],
          n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], b[0]);
    case kEntries:
      return database.change("INSERT OR IGNORE INTO entry VALUES (?, ?, ?, ?, ?)", n[0], b[0], n[1],
                             n[2], n[3]);
    case kEntriesByCookie:
      return database.change("INSERT OR IGNORE INTO entry_by_cookie VALUES (?, ?, ?, ?, ?)", n[0],
                             n[1], n[2], n[3], b[0]);
    case kExtents:
      return database.change("INSERT OR IGNORE INTO extent VALUES (?, ?, ?, ?, ?)", n[0], n[1],
                             n[2], n[3], n[4]);
    case kExtentsByAddress:
      return database.change("INSERT OR IGNORE INTO extent_by_address VALUES (?, ?, ?, ?, ?)", n[0],
                             n[1], n[2], n[3], n[4]);
    case kSymlinks:
      return database.change("INSERT OR IGNORE INTO symlink VALUES (?, ?)", n[0], b[0]);
    case kXattrs:
      return database.change("INSERT OR IGNORE INTO xattr VALUES (?, ?, ?)", n[0], b[0], b[1]);
    case kOrphans:
      return database.change("INSERT OR IGNORE INTO orphan VALUES (?)", n[0]);
    case kSegments:
      return database.change("INSERT OR IGNORE INTO segment VALUES (?, ?, ?, ?)", n[0], n[1], n[2],
                             n[3]);
  }
}

void refill_rows(store::Log& log, PageSurvey& survey, tree::PageFile& file,
                 const SalvageProgressHandler& progress) {
  std::uint64_t rows_seen = 0;
  std::uint64_t steps_done = 0;
  const std::uint64_t total_bytes = std::uint64_t{file.page_count()} * tree::kPageBytes;
  const auto count_row = [&] {
    if (++rows_seen % kRowsPerProgress != 0 || !progress) return;
    progress(
        {"rebuild the tables", total_bytes * steps_done / (kTwinQueries.size() + 1), total_bytes});
  };
  set_schema(file, schema_page(log, false));
  {
    tree::Database database(file);
    for (const Btree btree : kBtrees) {
      for (const StoredRow& row : survey.btrees[btree].loose_rows) {
        insert_row(database, btree, row);
        count_row();
      }
      survey.btrees[btree].loose_rows = {};
      database.commit();
    }
    for (const TwinQuery& query : kTwinQueries) {
      ++steps_done;
      const KeyRanges& gaps = survey.btrees[query.btree].gaps;
      if (!gaps.empty()) refill_from_twin(database, query, gaps, count_row);
      database.commit();
    }
  }
  set_schema(file, schema_page(log, true));
}

}  // namespace regenfs::salvage
