#include <sys/stat.h>

#include <algorithm>
#include <map>
#include <optional>

#include "fs/salvage/rows/lost_and_found.h"
#include "fs/salvage/rows/mending.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

using volume::kRootInode;

constexpr int kModeTypeShift = 12;

// One for each inode, so it is kept small.
struct NameCount {
  InodeId id = 0;
  InodeId holder = 0;  // The directory of one of its names.
  std::uint32_t stored_links = 0;
  std::uint32_t names = 0;
  std::uint32_t subdirectories = 0;
  std::uint16_t type = 0;  // The S_IFMT bits.
  bool current = true;     // Whether its row is that of the last commit.
  bool reaches_root = false;

  bool is_directory() const { return S_ISDIR(type); }
  bool is_deleted() const { return stored_links == 0 && names == 0; }
  bool lacks_a_name() const {
    if (id == kRootInode || is_deleted()) return false;
    return names < (is_directory() ? 1 : stored_links);
  }
};

class NameMender {
 public:
  explicit NameMender(Mending& mending) : mending_(mending), database_(mending.database) {}

  void run() {
    count_names();
    if (mending_.inodes_were_lost || std::ranges::any_of(counts_, &NameCount::lacks_a_name)) {
      note_incomplete_directories();
    }
    raise_next_cookies();
    restore_former_names();
    break_loops();
    settle_links();
    for (const NameCount& count : counts_) {
      if (count.names == 0 && count.lacks_a_name()) move_to_lost_and_found(count.id);
    }
    settle_orphans();
  }

 private:
  NameCount* find(InodeId id) {
    const auto found = std::ranges::lower_bound(counts_, id, {}, &NameCount::id);
    return found != counts_.end() && found->id == id ? &*found : nullptr;
  }

  // Counts a name, unless no sound tree could have it.
  bool count_name(InodeId parent_id, InodeId child_id, std::uint64_t stored_type) {
    NameCount* parent = find(parent_id);
    NameCount* child = find(child_id);
    if (parent == nullptr || child == nullptr || !parent->is_directory() ||
        child->type != stored_type << kModeTypeShift ||
        (child->is_directory() && (child->names > 0 || child_id == kRootInode))) {
      return false;
    }
    ++child->names;
    child->holder = parent_id;
    if (child->is_directory()) ++parent->subdirectories;
    // A directory with entries is not deleted, whatever its row says.
    parent->stored_links = std::max(parent->stored_links, 1U);
    return true;
  }

  void count_names() {
    counts_.reserve(database_.number("SELECT count(*) FROM inode"));
    for (tree::Rows rows =
             database_.query("SELECT id, links, mode FROM inode WHERE id < 1 << 62 ORDER BY id");
         rows.next();) {
      counts_.push_back({.id = rows.integer(0),
                         .stored_links = static_cast<std::uint32_t>(rows.integer(1)),
                         .type = static_cast<std::uint16_t>(rows.integer(2) & S_IFMT),
                         .current = !mending_.replaced_rows.contains(rows.integer(0))});
    }
    std::vector<tree::Entry> impossible;
    for (tree::Rows rows =
             database_.query("SELECT parent, child, type, name FROM entry WHERE parent < 1 << 62");
         rows.next();) {
      if (count_name(rows.integer(0), rows.integer(1), rows.integer(2))) continue;
      impossible.push_back({.parent = rows.integer(0), .name = std::string(rows.blob(3))});
    }
    for (const tree::Entry& entry : impossible) remove(entry);
  }

  void remove(const tree::Entry& entry) {
    mending_.entries.erase(entry);
    mending_.removed_entries.push_back(entry);
  }

  // A missing name lay in a gap of the table and in a gap of its index. It also had a cookie that
  // the directory has given out and no remaining entry has.
  void note_incomplete_directories() {
    for (const NameCount& count : counts_) {
      if (!count.is_directory() || count.is_deleted() ||
          !mending_.may_lack_rows_of(kEntries, count.id)) {
        continue;
      }
      if (lacks_a_cookie(count)) mending_.note(count.id, LossKind::kEntriesLost);
    }
  }

  bool lacks_a_cookie(const NameCount& directory) {
    const KeyRanges& gaps = mending_.survey.btrees[kEntriesByCookie].gaps;
    const auto any_in_gap = [&](std::uint64_t from, std::uint64_t to) {
      // A gap that starts just after an entry's key would otherwise seem to hold the next cookie.
      return from < to &&
             gaps.overlaps(make_key(directory.id, from), key_after(make_key(directory.id, to - 1)));
    };
    std::uint64_t next = tree::kFirstCookie;
    for (tree::Rows rows = database_.query(
             "SELECT cookie FROM entry WHERE parent = ? ORDER BY cookie", directory.id);
         rows.next();) {
      if (any_in_gap(next, rows.integer(0))) return true;
      next = rows.integer(0) + 1;
    }
    return any_in_gap(next,
                      directory.current ? mending_.inode(directory.id).next_cookie : INT64_MAX);
  }

  void raise_next_cookies() {
    for (const InodeId id : mending_.list_ids(
             "SELECT id FROM inode WHERE id < 1 << 62 AND mode >> 12 = 4 AND next_cookie <="
             " (SELECT max(cookie) FROM entry e WHERE e.parent = id)")) {
      tree::Inode directory = mending_.inode(id);
      directory.next_cookie =
          database_.number("SELECT max(cookie) + 1 FROM entry WHERE parent = ?", id);
      mending_.inodes.update(directory);
    }
  }

  void restore_former_names() {
    for (const auto& [key, former] : mending_.former[kEntries]) {
      const std::vector<std::uint64_t>& columns = former.row.numbers;
      const InodeId parent = columns[0];
      const std::string& name = former.row.blobs[0];
      const NameCount* directory = find(parent);
      const NameCount* child = find(columns[2]);
      // Had the name still been there, the index would have it unless that is lost too.
      if (directory == nullptr || directory->is_deleted() || child == nullptr ||
          !child->lacks_a_name() || mending_.entries.find(parent, name) ||
          !mending_.survey.btrees[kEntriesByCookie].gaps.touches(parent)) {
        continue;
      }
      const tree::Inode inode = mending_.inode(child->id);
      if (child->is_directory() && child->current && inode.parent != parent) continue;
      if (!count_name(parent, child->id, columns[3])) continue;
      mending_.add_entry(parent, name, inode);
      mending_.note(child->id, LossKind::kNameOlder);
    }
  }

  // Former names can make a directory its own ancestor. One name of such a loop is removed.
  void break_loops() {
    for (NameCount& start : counts_) {
      std::set<NameCount*> path;
      NameCount* directory = &start;
      while (directory->is_directory() && directory->names > 0 && !directory->reaches_root) {
        if (path.insert(directory).second) {
          directory = find(directory->holder);
          continue;
        }
        remove({.parent = directory->holder,
                .name = mending_.entries.name_of(directory->holder, directory->id).value_or("")});
        --find(directory->holder)->subdirectories;
        directory->names = 0;
        directory->stored_links = std::max(directory->stored_links, 1U);
      }
      // A directory without a name reaches the root by way of lost+found.
      for (NameCount* passed : path) passed->reaches_root = true;
    }
  }

  void settle_links() {
    std::vector<tree::Inode> corrected;
    for (tree::Rows rows =
             database_.query("SELECT id, links, parent FROM inode WHERE id < 1 << 62");
         rows.next();) {
      const NameCount& count = *find(rows.integer(0));
      if (count.is_deleted() && count.id != kRootInode) continue;
      const std::uint32_t links =
          count.is_directory() ? 2 + count.subdirectories : std::max(count.names, 1U);
      InodeId parent = rows.integer(2);
      if (count.id == kRootInode) parent = kRootInode;
      if (count.is_directory() && count.names > 0) parent = count.holder;
      if (links != rows.integer(1) || parent != rows.integer(2)) {
        corrected.push_back({.id = count.id, .links = links, .parent = parent});
      }
    }
    for (const tree::Inode& correction : corrected) {
      tree::Inode inode = mending_.inode(correction.id);
      inode.links = correction.links;
      inode.parent = correction.parent;
      mending_.inodes.update(inode);
    }
  }

  void move_to_lost_and_found(InodeId id) {
    tree::Inode inode = mending_.inode(id);
    add_to_lost_and_found(mending_, '#' + std::to_string(id), inode);
    mending_.note(id, LossKind::kNameLost);
    if (!S_ISDIR(inode.mode)) return;
    inode.parent = mending_.lost_and_found;
    mending_.inodes.update(inode);
    tree::Inode parent = mending_.inode(inode.parent);
    ++parent.links;
    mending_.inodes.update(parent);
  }

  void settle_orphans() {
    for (const InodeId id :
         mending_.list_ids("SELECT id FROM inode WHERE id < 1 << 62 AND links = 0"
                           " AND id NOT IN (SELECT inode FROM orphan)")) {
      mending_.inodes.add_orphan(id);
    }
    for (const InodeId id :
         mending_.list_ids("SELECT id FROM orphan JOIN inode ON id = orphan.inode"
                           " WHERE links > 0")) {
      database_.change("DELETE FROM orphan WHERE inode = ?", id);
    }
  }

  Mending& mending_;
  tree::Database& database_;
  std::vector<NameCount> counts_;  // By id.
};

// Snapshots may share a directory's row. With a guessed or former one as it is, they would miss
// the directory's entries, and have no path under which to report that.
void fit_replaced_directories(Mending& mending) {
  if (mending.replaced_rows.empty()) return;
  std::map<InodeId, InodeId> holders = {{kRootInode, kRootInode}};
  for (tree::Rows rows = mending.database.query(
           "SELECT child, parent FROM entry WHERE parent < 1 << 62 AND type = 4");
       rows.next();) {
    if (mending.replaced_rows.contains(rows.integer(0)))
      holders.emplace(rows.integer(0), rows.integer(1));
  }
  for (const auto& [id, source] : mending.replaced_rows) {
    std::optional<tree::Inode> directory = mending.inodes.find(id);
    if (!directory || !S_ISDIR(directory->mode)) continue;
    directory->next_cookie =
        std::max(directory->next_cookie,
                 mending.database.number("SELECT max(cookie) + 1 FROM entry WHERE parent = ?", id));
    if (holders.contains(id)) directory->parent = holders.at(id);
    mending.inodes.update(*directory);
  }
}

}  // namespace

void mend_names(Mending& mending) {
  fit_replaced_directories(mending);
  mending.tree.inodes().forget_cache();
  mending.inodes.keep_history(mending.tree.history());
  mending.entries.keep_history(mending.tree.history());
  NameMender(mending).run();
}

}  // namespace regenfs::salvage
