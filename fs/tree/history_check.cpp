#include "fs/tree/history_check.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <array>
#include <optional>

#include "fs/tree/tree_view.h"

namespace regenfs::tree {
namespace {

constexpr std::size_t kRowsAtOnce = 1024;

// Each lists the versions that have rows but no inode, given the first number of any version.
constexpr std::array kStrayQueries = {
    "SELECT DISTINCT parent FROM entry WHERE parent >= ? AND parent NOT IN (SELECT id FROM inode)",
    "SELECT DISTINCT inode FROM extent WHERE inode >= ? AND inode NOT IN (SELECT id FROM inode)",
    "SELECT DISTINCT inode FROM xattr WHERE inode >= ? AND inode NOT IN (SELECT id FROM inode)",
    "SELECT inode FROM symlink WHERE inode >= ? AND inode NOT IN (SELECT id FROM inode)"};

const char* fault_of(Tree& tree, InodeId version) {
  const Generation generation = generation_of(version);
  const InodeId id = original_of(version);
  const Snapshot* snapshot = tree.history().snapshots().find(generation);
  if (snapshot == nullptr || id >= snapshot->inode_limit) return "belongs to no snapshot";
  if (tree.history().versions(id, generation, generation + 1).empty()) return "is not in the index";
  // A snapshot that is being deleted has lost rows, and a damaged one is known to have.
  if (snapshot->kind == Snapshot::Kind::kDeleted || snapshot->damaged) return nullptr;
  const TreeView view(tree, generation);
  const std::optional<Inode> inode = view.inode(id);
  if (!inode) return nullptr;

  std::uint64_t allocated_bytes = 0;
  for (std::uint64_t from = 0; S_ISREG(inode->mode);) {
    const std::vector<Extent> extents = view.extents(id, from, INT64_MAX, kRowsAtOnce);
    if (extents.empty()) break;
    for (const Extent& extent : extents) allocated_bytes += extent.bytes;
    from = extents.back().end();
    if (from > inode->size_bytes) return "has extents that pass its end";
  }
  if (allocated_bytes != inode->allocated_bytes) return "has the wrong count of allocated bytes";

  std::uint64_t name_bytes = 0;
  for (const std::string& name : view.xattr_names(*inode)) name_bytes += name.size() + 1;
  if (name_bytes != inode->xattr_name_bytes) return "has the wrong count of xattr names";

  for (std::string after; S_ISDIR(inode->mode);) {
    const std::vector<Entry> entries = tree.entries().after_name(version, after, kRowsAtOnce);
    if (entries.empty()) break;
    for (const Entry& entry : entries) {
      if (entry.absent()) continue;
      const std::optional<Inode> child = view.inode(entry.child);
      if (!child || (child->mode & S_IFMT) != entry.type) return "has an entry that leads nowhere";
    }
    after = entries.back().name;
  }
  return nullptr;
}

}  // namespace

std::vector<std::string> check_history(Tree& tree) {
  std::vector<std::string> problems;
  const auto report = [&](InodeId version, const char* fault) {
    problems.push_back(fmt::format("inode {} in snapshot number {} {}", original_of(version),
                                   generation_of(version), fault));
  };
  Database& database = tree.database();
  const InodeId first = past_inode(1, 0);
  std::uint64_t versions = 0;
  for (Rows rows = database.query("SELECT id FROM inode WHERE id >= ?", kFirstPastInode);
       rows.next(); ++versions) {
    if (const char* fault = fault_of(tree, rows.integer(0))) report(rows.integer(0), fault);
  }
  for (const char* sql : kStrayQueries) {
    for (Rows rows = database.query(sql, first); rows.next();)
      report(rows.integer(0), "is missing");
  }
  if (versions != database.number("SELECT count(*) FROM xattr WHERE inode >= ? AND inode < ?",
                                  kFirstPastInode, first)) {
    problems.emplace_back("the index of the snapshots' inodes is wrong");
  }
  return problems;
}

}  // namespace regenfs::tree
