#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "fs/salvage/pages/row_refill.h"
#include "fs/salvage/rows/mending.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

using volume::kRootInode;

// Columns of a stored row of `inode`, and of `entry` without its name.
constexpr std::size_t kModeColumn = 1;
constexpr std::size_t kLinksColumn = 2;
constexpr std::size_t kAllocatedColumn = 7;
constexpr std::size_t kCookieColumn = 1;
constexpr std::size_t kChildColumn = 2;

// Each query lists inodes that have no row, with the type that the reference implies, or 0.
constexpr std::array kMissingInodeQueries = {
    "SELECT child, type << 12 FROM entry WHERE parent < 1 << 62"
    " AND child NOT IN (SELECT id FROM inode)",
    "SELECT DISTINCT parent, 4 << 12 FROM entry WHERE parent NOT IN (SELECT id FROM inode)",
    "SELECT DISTINCT inode, 8 << 12 FROM extent WHERE inode NOT IN (SELECT id FROM inode)",
    "SELECT inode, 10 << 12 FROM symlink WHERE inode NOT IN (SELECT id FROM inode)",
    "SELECT DISTINCT inode, 0 FROM xattr WHERE inode > 0 AND inode NOT IN (SELECT id FROM inode)",
    "SELECT inode, 0 FROM orphan WHERE inode NOT IN (SELECT id FROM inode)"};

class InodeMender {
 public:
  explicit InodeMender(Mending& mending) : mending_(mending), database_(mending.database) {}

  void run() {
    std::map<InodeId, std::uint32_t> missing;
    if (!mending_.inodes.find(kRootInode)) missing.emplace(kRootInode, S_IFDIR);
    for (const char* const sql : kMissingInodeQueries) {
      for (tree::Rows rows = database_.query(sql); rows.next();) {
        if (tree::is_past(rows.integer(0))) continue;
        missing.try_emplace(rows.integer(0), static_cast<std::uint32_t>(rows.integer(1)));
      }
    }
    const std::uint64_t known =
        database_.number("SELECT count(*) FROM inode WHERE id < 1 << 62") + missing.size();
    const bool some_are_unknown = known < mending_.committed_inodes;
    mending_.inodes_were_lost = some_are_unknown || !missing.empty();
    for (const auto& [id, type] : missing) replace_row(id, type);
    if (some_are_unknown) revive_unknown_inodes();
    mend_link_targets();
    erase_unusable_inodes();
  }

 private:
  const StoredRow* former_row(InodeId id) const {
    const std::vector<const StoredRow*> rows = mending_.former_rows_of(kInodes, id);
    return rows.empty() ? nullptr : rows.front();
  }

  void replace_row(InodeId id, std::uint32_t type) {
    const StoredRow* former = former_row(id);
    if (database_.number("SELECT 1 FROM orphan WHERE inode = ?", id) != 0) {
      unusable_.insert(id);
    } else if (former != nullptr &&
               (type == 0 || (former->numbers[kModeColumn] & S_IFMT) == type)) {
      use_former_row(*former);
    } else if (type == 0 || S_ISCHR(type) || S_ISBLK(type)) {
      // A device with a guessed number could lead anywhere.
      unusable_.insert(id);
    } else {
      guess_row(id, type);
    }
  }

  void use_former_row(const StoredRow& row) {
    insert_row(database_, kInodes, row);
    mending_.replaced_rows[row.numbers[0]] = RowSource::kFormer;
    mending_.note(row.numbers[0], LossKind::kAttributes);
  }

  // Only the volume's owner gets access, since nothing tells who else had it.
  void guess_row(InodeId id, std::uint32_t type) {
    const std::optional<tree::Inode> root = mending_.inodes.find(kRootInode);
    const std::uint32_t permissions = S_ISLNK(type) ? ACCESSPERMS : S_ISDIR(type) ? 0700 : 0600;
    mending_.inodes.insert({.id = id,
                            .mode = type | permissions,
                            .links = 1,
                            .uid = root ? root->uid : geteuid(),
                            .gid = root ? root->gid : getegid(),
                            .next_cookie = S_ISDIR(type) ? tree::kFirstCookie : 0,
                            .accessed = mending_.now,
                            .modified = mending_.now,
                            .changed = mending_.now});
    mending_.replaced_rows[id] = RowSource::kGuessed;
    mending_.note(id, LossKind::kAttributes);
  }

  // An inode that nothing refers to any more was either deleted or lost with all its rows. It is
  // brought back if each of its former rows lies in a gap, so that nothing shows it to be deleted.
  void revive_unknown_inodes() {
    for (const auto& [key, entry] : mending_.former[kEntries]) {
      const std::vector<std::uint64_t>& columns = entry.row.numbers;
      const InodeId id = columns[kChildColumn];
      const StoredRow* former = former_row(id);
      if (tree::is_past(columns[0]) || former == nullptr || former->numbers[kLinksColumn] == 0 ||
          unusable_.contains(id) || mending_.inodes.find(id) ||
          mending_.entries.find(columns[0], entry.row.blobs[0]) ||
          !mending_.survey.btrees[kEntriesByCookie].gaps.contains(
              make_key(columns[0], columns[kCookieColumn])) ||
          (former->numbers[kAllocatedColumn] > 0 && !mending_.may_lack_rows_of(kExtents, id))) {
        continue;
      }
      use_former_row(*former);
    }
  }

  // A link's target never changes, so a former one is as good as the current one.
  void mend_link_targets() {
    for (const InodeId id :
         mending_.list_ids("SELECT id FROM inode WHERE id < 1 << 62 AND mode >> 12 = 10"
                           " AND id NOT IN (SELECT inode FROM symlink)")) {
      const std::vector<const StoredRow*> former = mending_.former_rows_of(kSymlinks, id);
      if (former.empty()) {
        unusable_.insert(id);
      } else {
        insert_row(database_, kSymlinks, *former.front());
      }
    }
    for (const auto& [id, source] : mending_.replaced_rows) {
      tree::Inode inode = mending_.inode(id);
      if (!S_ISLNK(inode.mode) || unusable_.contains(id)) continue;
      inode.size_bytes = mending_.inodes.link_target(id).size();
      mending_.inodes.update(inode);
    }
  }

  void erase_unusable_inodes() {
    if (unusable_.empty()) return;
    const std::size_t first_removed = mending_.removed_entries.size();
    for (tree::Rows rows =
             database_.query("SELECT parent, name, child FROM entry WHERE parent < 1 << 62");
         rows.next();) {
      if (!unusable_.contains(rows.integer(2))) continue;
      mending_.removed_entries.push_back(
          {.parent = rows.integer(0), .name = std::string(rows.blob(1)), .child = rows.integer(2)});
    }
    for (const tree::Entry& entry : std::span(mending_.removed_entries).subspan(first_removed)) {
      mending_.entries.erase(entry);
    }
    for (const InodeId id : unusable_) {
      database_.change("DELETE FROM extent WHERE inode = ?", id);
      database_.change("DELETE FROM xattr WHERE inode = ?", id);
      mending_.inodes.erase({.id = id});
      mending_.replaced_rows.erase(id);
      mending_.losses.erase(id);
    }
    mending_.inodes_were_lost = true;
  }

  Mending& mending_;
  tree::Database& database_;
  std::set<InodeId> unusable_;
};

}  // namespace

void mend_inodes(Mending& mending) { InodeMender(mending).run(); }

}  // namespace regenfs::salvage
