#include "fs/tree/tree.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <new>
#include <optional>

#include "fs/tree/history_check.h"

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
constexpr std::size_t kMaxDeferredExtents = Tree::kMaxDeferredBytes / kMaxDeferredWriteBytes;
// Each PageMiss undoes a transaction, so where pages are missed, transactions are kept short.
constexpr std::size_t kDeferredExtentsPerColdStep = 32;

// Each query lists the inodes that break a rule. In a mode, `>> 12` is the type, and 4 a directory.
// The rules are not for history, whose numbers start at `1 << 62`.
struct Rule {
  const char* violation;
  const char* sql;
};
constexpr std::array kRules = {
    Rule{"is named by an entry but is missing or of another type",
         "SELECT child FROM entry LEFT JOIN inode ON id = child"
         " WHERE entry.parent < 1 << 62 AND (id IS NULL OR mode >> 12 != type)"},
    Rule{"has entries but is no live directory, or has a cookie out of range",
         "SELECT e.parent FROM entry e LEFT JOIN inode ON id = e.parent"
         " WHERE id IS NULL OR mode >> 12 != 4 OR links = 0 OR cookie >= next_cookie"},
    Rule{"has two entries with one cookie",
         "SELECT parent FROM entry GROUP BY parent, cookie HAVING count(*) > 1"},
    Rule{"names the wrong parent",
         "SELECT id FROM entry e JOIN inode i ON id = child"
         " WHERE e.parent < 1 << 62 AND type = 4 AND i.parent != e.parent"},
    Rule{"has the wrong link count",
         "SELECT id FROM (SELECT id, -links AS n FROM inode UNION ALL SELECT 1, 2"
         " UNION ALL SELECT child, 1 + (type = 4) FROM entry WHERE parent < 1 << 62"
         " UNION ALL SELECT parent, 1 FROM entry WHERE type = 4) GROUP BY id HAVING sum(n) != 0"},
    Rule{"disagrees with the list of orphans",
         "SELECT id FROM (SELECT id FROM inode WHERE links = 0 UNION ALL SELECT inode FROM orphan)"
         " GROUP BY id HAVING count(*) != 2"},
    Rule{"has the wrong count of allocated bytes",
         "SELECT id FROM (SELECT id, -allocated AS n FROM inode"
         " UNION ALL SELECT inode, file_bytes(bytes) FROM extent) GROUP BY id HAVING sum(n) != 0"},
    Rule{"has extents that overlap or pass its end",
         "SELECT inode FROM extent e JOIN inode ON id = inode"
         " WHERE start + file_bytes(bytes) > coalesce("
         "(SELECT min(start) FROM extent WHERE inode = e.inode AND start > e.start), size)"},
    Rule{"has a lost extent with a position",
         "SELECT inode FROM extent WHERE segment = 0 AND position != 0"},
    Rule{"has the wrong count of xattr names",
         "SELECT id FROM (SELECT id, -xattr_name_bytes AS n FROM inode"
         " UNION ALL SELECT inode, length(name) + 1 FROM xattr WHERE inode > 0)"
         " GROUP BY id HAVING sum(n) != 0"},
};

RootRecord read_root(store::Log& log) {
  const std::vector<std::uint8_t> bytes = log.root();
  return bytes.empty() ? RootRecord{} : decode_root(bytes);
}

}  // namespace

Tree::Tree(store::Log& log) : Tree(log, read_root(log), log.copy_index()) {
  if (pages_.page_count() == 0) database_.run_script(kSchema);
  load_accounts();
  usage_.load();
}

void Tree::reopen(const store::EarlierCommit& commit) {
  store::Log& log = log_;
  const RootRecord root = decode_root(commit.root);
  // The members refer to each other, so they are made anew in their places.
  this->~Tree();
  Tree& fresh = *new (this) Tree(log, root, commit.copy_index);
  fresh.load_accounts();
  fresh.usage_.load();
}

void Tree::load_accounts() {
  // The quotas come last, since they cannot be kept right without the reservations.
  accounts_lost_ = !unless_lost([&] {
    reservations_.load();
    quotas_.load();
  });
  inodes_.keep_accounts(quotas_, reservations_);
}

void Tree::require_accounts() const {
  if (accounts_lost_) throw_damaged("the list of quotas and reservations cannot be read");
}

Tree::Tree(store::Log& log, PageFile& pages, std::uint64_t inode_count)
    : Tree(log, {.inode_count = inode_count}, {}, &pages) {}

Tree::Tree(store::Log& log, const RootRecord& root, store::Piece copy_index,
           PageFile* borrowed) noexcept
    : log_(log),
      opened_inode_limit_(root.inode_limit),
      opened_showing_snapshot_(root.shows_snapshot),
      pages_(borrowed != nullptr ? *borrowed : own_pages_.emplace(log, root, copy_index)),
      database_(pages_),
      inodes_(database_, root.inode_count),
      entries_(database_),
      usage_(database_),
      extents_(database_, usage_),
      history_(database_, inodes_, entries_, extents_) {}

Tree::Transaction::Transaction(Tree& tree) : tree_(tree) {
  tree.apply_deferred();
  tree.in_transaction_ = true;
}

Tree::Transaction::Transaction(Tree& tree, OfDeferred /*tag*/) : tree_(tree) {}

Tree::Transaction::~Transaction() {
  tree_.in_transaction_ = false;
  if (tree_.database_.abandon()) tree_.inodes_.abandoned();
  tree_.usage_.abandoned();
  tree_.history_.abandoned();
  tree_.quotas_.abandoned();
  tree_.reservations_.abandoned();
}

void Tree::Transaction::commit() {
  tree_.database_.commit();
  tree_.inodes_.committed();
  tree_.usage_.committed();
  tree_.history_.committed();
  tree_.quotas_.committed();
  tree_.reservations_.committed();
}

bool Tree::can_defer(const Inode& file, std::uint64_t from, std::uint64_t to) {
  if (stranded_.contains(file.id)) extents_of(file.id);
  if (to > file.size_bytes || to - from > kMaxDeferredWriteBytes) return false;
  if (inodes_.deferred().id != file.id || deferred_.size() >= kMaxDeferredExtents) apply_deferred();
  if (stranded_.contains(file.id)) return false;
  // A lone write always looks its extents up, so that a lost page fails the write and not the sync.
  if (file.allocated_bytes == file.size_bytes && !deferred_.empty()) return true;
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
  const Inode file = inodes_.deferred();
  try {
    while (!deferred_.empty()) {
      std::size_t count = deferred_.size();
      if (database_.has_missed()) count = std::min(count, kDeferredExtentsPerColdStep);
      apply(file, std::span(deferred_).first(count));
      deferred_.erase(deferred_.begin(), deferred_.begin() + static_cast<std::ptrdiff_t>(count));
    }
  } catch (const store::StoreError& error) {
    if (!is_loss(error) || !log_.writable()) throw;
    stranded_[file.id] = deferred_;
    inodes_.keep_unstored(file);
  }
  deferred_.clear();
  inodes_.deferred() = {};
}

void Tree::apply(const Inode& file, std::span<const Extent> extents) {
  Transaction transaction(*this, Transaction::OfDeferred{});
  for (const Extent& extent : extents) extents_.overwrite(extent);
  inodes_.update(file);
  transaction.commit();
}

ExtentTable& Tree::extents_of(InodeId file) {
  if (inodes_.deferred().id == file) apply_deferred();
  if (!stranded_.contains(file)) return extents_;
  if (in_transaction_) throw_damaged("earlier writes to this file need a page that is lost");
  const std::optional<Inode> inode = inodes_.find(file);
  if (inode) apply(*inode, stranded_.at(file));
  stranded_.erase(file);
  ++stranded_recoveries_;
  return extents_;
}

std::vector<InodeId> Tree::stranded_files() const {
  std::vector<InodeId> files;
  files.reserve(stranded_.size());
  for (const auto& [file, extents] : stranded_) files.push_back(file);
  return files;
}

std::vector<std::uint8_t> Tree::save(std::uint64_t inode_limit) {
  apply_deferred();
  store_usage();
  RootRecord root{
      .inode_limit = inode_limit,
      .inode_count = inodes_.count(),
      .shows_snapshot = history_.snapshots().left_one_shown().value_or(opened_showing_snapshot_)};
  pages_.save(root);
  return encode_root(root);
}

void Tree::store_usage() {
  try {
    Transaction transaction(*this);
    usage_.store();
    transaction.commit();
  } catch (const store::StoreError& error) {
    if (!is_loss(error) || !log_.writable()) throw;
    Transaction transaction(*this);
    usage_.give_up_table();
    transaction.commit();
  }
}

std::uint64_t Tree::live_bytes_in(store::SegmentId segment) {
  return usage_.of(segment).live_bytes + pages_.map().bytes_in(segment) +
         pages_.copies().bytes_in(segment);
}

bool Tree::must_keep(store::SegmentId segment) {
  for (const auto& [file, extents] : stranded_) {
    for (const Extent& extent : extents) {
      if (extent.address.segment == segment) return true;
    }
  }
  return pages_.map().may_hide_pages(segment);
}

bool Tree::refers_to(store::SegmentId segment) {
  bool has_extents = true;
  unless_lost([&] { has_extents = !extents().live_ranges(segment, 1).empty(); });
  return has_extents || usage_.of(segment).referenced_bytes > 0 || must_keep(segment) ||
         pages_.map().bytes_in(segment) > 0 || pages_.copies().bytes_in(segment) > 0;
}

std::uint64_t Tree::added_pages() {
  return std::max<std::uint64_t>(database_.number("PRAGMA page_count"), pages_.page_count()) -
         pages_.page_count();
}

bool Tree::worth_shrinking() {
  return database_.number("PRAGMA freelist_count") >
         std::max<std::uint64_t>(kUnusedPagesTolerated, pages_.page_count() / 8);
}

void Tree::shrink() { database_.change("PRAGMA incremental_vacuum(64)"); }

std::vector<std::string> Tree::check(const SegmentSet& segments) {
  apply_deferred();
  pages_.map().retry_lost_nodes();
  std::vector<std::string> problems;
  for (Rows rows = database_.query("PRAGMA integrity_check"); rows.next();) {
    if (rows.blob(0) != "ok") problems.emplace_back(rows.blob(0));
  }
  // A tree that is half rewritten need not keep the rules, and nobody sees it.
  const bool whole = history_.snapshots().shown() == nullptr;
  for (const Rule& rule : std::span(kRules).first(whole ? kRules.size() : 0)) {
    for (Rows rows = database_.query(rule.sql); rows.next();) {
      if (is_past(rows.integer(0))) continue;
      problems.push_back(fmt::format("inode {} {}", rows.integer(0), rule.violation));
    }
  }
  if (problems.empty()) problems = quotas_.check();
  for (const auto& [file, bytes] : reservations_.recount()) {
    problems.push_back(fmt::format("inode {} has the wrong count of reserved bytes", file));
  }
  for (std::string& problem : check_history(*this)) problems.push_back(std::move(problem));
  if (database_.number("SELECT count(*) FROM inode WHERE id < 1 << 62") != inodes_.count()) {
    problems.emplace_back("the count of inodes is wrong");
  }

  for (std::string& problem : pages_.copies().check()) problems.push_back(std::move(problem));
  if (pages_.map().lost_leaves() > 0) problems.emplace_back("a part of the page map is lost");

  SegmentSet needed = pages_.map().segments();
  needed.merge(pages_.copies().segments());
  for (Rows rows = database_.query("SELECT DISTINCT segment FROM extent WHERE segment != 0");
       rows.next();) {
    needed.insert(rows.integer(0));
  }
  for (const auto& [segment, row] : usage_.rows()) needed.insert(segment);
  for (const store::SegmentId segment : needed) {
    if (!segments.contains(segment)) {
      problems.push_back(fmt::format("segment {} is needed but is not in the log", segment));
    }
    if (!usage_.of(segment).agrees_with(extents_.count_usage(segment))) {
      problems.push_back(fmt::format("segment {} has the wrong count of live bytes", segment));
    }
  }
  return problems;
}

}  // namespace regenfs::tree
