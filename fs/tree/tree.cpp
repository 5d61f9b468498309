#include "fs/tree/tree.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace regenfs::tree {
namespace {

// Part of the on-disk format: see docs/format-tree.md.
constexpr const char* kSchema = R"(BEGIN;
CREATE TABLE inode (
  id INTEGER PRIMARY KEY, mode INTEGER, links INTEGER, uid INTEGER, gid INTEGER, device INTEGER,
  size INTEGER, allocated INTEGER, parent INTEGER, next_cookie INTEGER, xattr_name_bytes INTEGER,
  times BLOB);
CREATE TABLE entry (
  parent INTEGER, name BLOB, cookie INTEGER, child INTEGER, type INTEGER,
  PRIMARY KEY (parent, name)) WITHOUT ROWID;
CREATE INDEX entry_by_cookie ON entry (parent, cookie, child, type);
CREATE TABLE extent (
  inode INTEGER, start INTEGER, bytes INTEGER, segment INTEGER, position INTEGER,
  PRIMARY KEY (inode, start)) WITHOUT ROWID;
CREATE INDEX extent_by_address ON extent (segment, position, bytes);
CREATE TABLE symlink (inode INTEGER PRIMARY KEY, target BLOB);
CREATE TABLE xattr (inode INTEGER, name BLOB, value BLOB, PRIMARY KEY (inode, name)) WITHOUT ROWID;
CREATE TABLE orphan (inode INTEGER PRIMARY KEY);
CREATE TABLE segment (id INTEGER PRIMARY KEY, referenced INTEGER, live INTEGER, stale INTEGER);
COMMIT;)";

constexpr std::uint64_t kUnusedPagesTolerated = 32;
constexpr std::uint64_t kMaxDeferredWriteBytes = std::uint64_t{32} << 10;
constexpr std::size_t kMaxDeferredExtents = 2048;

// Each query lists the inodes that break a rule. In a mode, `>> 12` is the type, and 4 a directory.
struct Rule {
  const char* violation;
  const char* sql;
};
constexpr std::array kRules = {
    Rule{"is named by an entry but is missing or of another type",
         "SELECT child FROM entry LEFT JOIN inode ON id = child"
         " WHERE id IS NULL OR mode >> 12 != type"},
    Rule{"has entries but is no live directory, or has a cookie out of range",
         "SELECT e.parent FROM entry e LEFT JOIN inode ON id = e.parent"
         " WHERE id IS NULL OR mode >> 12 != 4 OR links = 0 OR cookie >= next_cookie"},
    Rule{"has two entries with one cookie",
         "SELECT parent FROM entry GROUP BY parent, cookie HAVING count(*) > 1"},
    Rule{"names the wrong parent",
         "SELECT id FROM entry e JOIN inode i ON id = child"
         " WHERE type = 4 AND i.parent != e.parent"},
    Rule{"has the wrong link count",
         "SELECT id FROM (SELECT id, -links AS n FROM inode UNION ALL SELECT 1, 2"
         " UNION ALL SELECT child, 1 + (type = 4) FROM entry"
         " UNION ALL SELECT parent, 1 FROM entry WHERE type = 4) GROUP BY id HAVING sum(n) != 0"},
    Rule{"disagrees with the list of orphans",
         "SELECT id FROM (SELECT id FROM inode WHERE links = 0 UNION ALL SELECT inode FROM orphan)"
         " GROUP BY id HAVING count(*) != 2"},
    Rule{"has the wrong count of allocated bytes",
         "SELECT id FROM (SELECT id, -allocated AS n FROM inode"
         " UNION ALL SELECT inode, bytes FROM extent) GROUP BY id HAVING sum(n) != 0"},
    Rule{"has extents that overlap or pass its end",
         "SELECT inode FROM extent e JOIN inode ON id = inode WHERE start + bytes > coalesce("
         "(SELECT min(start) FROM extent WHERE inode = e.inode AND start > e.start), size)"},
    Rule{"has a lost extent with a position",
         "SELECT inode FROM extent WHERE segment = 0 AND position != 0"},
    Rule{"has the wrong count of xattr names",
         "SELECT id FROM (SELECT id, -xattr_name_bytes AS n FROM inode"
         " UNION ALL SELECT inode, length(name) + 1 FROM xattr) GROUP BY id HAVING sum(n) != 0"},
};

RootRecord read_root(store::Log& log) {
  const std::vector<std::uint8_t> bytes = log.root();
  return bytes.empty() ? RootRecord{} : decode_root(bytes);
}

}  // namespace

Tree::Tree(store::Log& log) : Tree(log, read_root(log)) {}

Tree::Tree(store::Log& log, const RootRecord& root)
    : opened_inode_limit_(root.inode_limit),
      pages_(log, root),
      database_(pages_),
      inodes_(database_, root.inode_count),
      entries_(database_),
      usage_(database_),
      extents_(database_, usage_) {
  if (root.page_count == 0) database_.run_script(kSchema);
  usage_.load();
}

Tree::Transaction::~Transaction() {
  if (tree_.database_.abandon()) tree_.inodes_.abandoned();
  tree_.usage_.abandoned();
}

void Tree::Transaction::commit() {
  tree_.database_.commit();
  tree_.inodes_.committed();
  tree_.usage_.committed();
}

bool Tree::can_defer(const Inode& file, std::uint64_t from, std::uint64_t to) {
  if (to > file.size_bytes || to - from > kMaxDeferredWriteBytes) return false;
  if (inodes_.deferred().id != file.id || deferred_.size() >= kMaxDeferredExtents) apply_deferred();
  if (file.allocated_bytes == file.size_bytes) return true;
  std::uint64_t covered_bytes = 0;
  for (const Extent& extent : extents_.within(file.id, from, to)) covered_bytes += extent.bytes;
  return covered_bytes == to - from;
}

void Tree::defer(const Inode& file, std::span<const Extent> extents) {
  deferred_.insert(deferred_.end(), extents.begin(), extents.end());
  inodes_.deferred() = file;
}

void Tree::apply_deferred() {
  if (deferred_.empty()) return;
  Transaction transaction(*this, Transaction::OfDeferred{});
  for (const Extent& extent : deferred_) {
    extents_.cut(extent.inode, extent.offset, extent.end());
    usage_.add_live({extent.address, extent.bytes});
    extents_.add(extent);
  }
  inodes_.update(inodes_.deferred());
  transaction.commit();
  deferred_.clear();
  inodes_.deferred() = {};
}

std::vector<std::uint8_t> Tree::save(std::uint64_t inode_limit) {
  database_.require_intact();
  Transaction transaction(*this);
  usage_.store();
  transaction.commit();
  RootRecord root{.inode_limit = inode_limit, .inode_count = inodes_.count()};
  pages_.save(root);
  return encode_root(root);
}

bool Tree::refers_to(store::SegmentId segment) {
  return !extents().live_ranges(segment, 1).empty() || usage_.of(segment).referenced_bytes > 0 ||
         pages_.map().bytes_in(segment) > 0;
}

bool Tree::worth_shrinking() {
  return database_.number("PRAGMA freelist_count") >
         std::max<std::uint64_t>(kUnusedPagesTolerated, pages_.page_count() / 8);
}

void Tree::shrink() { database_.change("PRAGMA incremental_vacuum(64)"); }

std::vector<std::string> Tree::check(const SegmentSet& segments) {
  apply_deferred();
  std::vector<std::string> problems;
  for (Rows rows = database_.query("PRAGMA integrity_check"); rows.next();) {
    if (rows.blob(0) != "ok") problems.emplace_back(rows.blob(0));
  }
  for (const Rule& rule : kRules) {
    for (Rows rows = database_.query(rule.sql); rows.next();) {
      problems.push_back(fmt::format("inode {} {}", rows.integer(0), rule.violation));
    }
  }
  if (database_.number("SELECT count(*) FROM inode") != inodes_.count()) {
    problems.emplace_back("the count of inodes is wrong");
  }

  SegmentSet needed = pages_.map().segments();
  for (Rows rows = database_.query("SELECT DISTINCT segment FROM extent WHERE segment != 0");
       rows.next();) {
    needed.insert(rows.integer(0));
  }
  for (const auto& [segment, row] : usage_.rows()) needed.insert(segment);
  for (const store::SegmentId segment : needed) {
    if (!segments.contains(segment)) {
      problems.push_back(fmt::format("segment {} is needed but is not in the log", segment));
    }
    const SegmentUsage::Row row = usage_.of(segment);
    const std::uint64_t live_bytes = extents_.count_live_bytes(segment);
    if (row.referenced_bytes !=
            database_.number("SELECT sum(bytes) FROM extent WHERE segment = ?", segment) ||
        (row.stale ? row.live_bytes < live_bytes : row.live_bytes != live_bytes)) {
      problems.push_back(fmt::format("segment {} has the wrong count of live bytes", segment));
    }
  }
  return problems;
}

}  // namespace regenfs::tree
