// Volume's operations on names and directories.
#include <sys/stat.h>

#include <algorithm>

#include "fs/volume/acl.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

using tree::Entry;
using tree::Inode;

constexpr std::uint32_t kMaxLinks = 2'000'000'000;
constexpr std::size_t kEntriesPerQuery = 32;

void check_length(std::string_view name) {
  if (name.size() > kMaxNameBytes) throw VolumeError(std::errc::filename_too_long);
}

void check_name(std::string_view name) {
  check_length(name);
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string_view::npos) {
    throw VolumeError(std::errc::invalid_argument);
  }
}

void check_new_inode(const NewInode& inode) {
  const std::uint32_t mode = inode.mode;
  if (S_ISLNK(mode)) {
    if (inode.link_target.empty()) throw VolumeError(std::errc::no_such_file_or_directory);
    if (inode.link_target.size() > kMaxLinkTargetBytes) {
      throw VolumeError(std::errc::filename_too_long);
    }
  } else if (!S_ISREG(mode) && !S_ISDIR(mode) && !S_ISCHR(mode) && !S_ISBLK(mode) &&
             !S_ISFIFO(mode) && !S_ISSOCK(mode)) {
    throw VolumeError(std::errc::invalid_argument);
  }
}

// A directory that has not been removed.
Inode live_directory(SharedState& state, InodeId id) {
  const Inode directory = state.directory(id);
  if (directory.links == 0) throw VolumeError(std::errc::no_such_file_or_directory);
  return directory;
}

Inode directory_without(SharedState& state, InodeId id, std::string_view name) {
  const Inode directory = live_directory(state, id);
  if (state.tree.entries().find(id, name)) throw VolumeError(std::errc::file_exists);
  state.refuse_flagged(directory, tree::kImmutable);
  return directory;
}

Entry existing_entry(SharedState& state, InodeId directory, std::string_view name) {
  std::optional<Entry> entry = state.tree.entries().find(directory, name);
  if (entry) return *std::move(entry);
  // No table has the name that leads to the snapshots.
  throw VolumeError(state.visible.entry(directory, name) ? std::errc::read_only_file_system
                                                         : std::errc::no_such_file_or_directory);
}

Inode child_of(SharedState& state, const Entry& entry) {
  const std::optional<Inode> child = state.visible.find(entry.child);
  if (!child) tree::throw_damaged("a directory entry leads nowhere");
  return *child;
}

// Comes before the entry is erased, replaced or moved.
void require_removable(SharedState& state, const Inode& directory, const Entry& entry) {
  state.refuse_flagged(directory);
  state.refuse_flagged(child_of(state, entry));
}

// Tells the quotas of a name that has come, gone or moved. A directory of 0 stands for none.
void charge_name(SharedState& state, InodeId child, std::uint32_t type, InodeId from, InodeId to) {
  if (state.tree.quotas().note_moved(child, type, from, to)) return;
  // mv then copies the files, and the copies share their bytes.
  if (!state.rewriting()) throw VolumeError(std::errc::cross_device_link);
  state.tree.quotas().void_counts();
}

void require_room_for_link(const Inode& inode) {
  if (inode.links >= kMaxLinks) throw VolumeError(std::errc::too_many_links);
}

void require_empty(SharedState& state, const Entry& entry) {
  if (!state.tree.entries().after_cookie(entry.child, 0, 1).empty()) {
    throw VolumeError(std::errc::directory_not_empty);
  }
}

void store_modified(SharedState& state, Inode& directory, Timestamp now) {
  directory.modified = directory.changed = now;
  state.tree.inodes().update(directory);
}

// Lets a file's path be found without a search. A directory needs these fields for itself.
void note_name(Inode& child, InodeId directory, std::uint64_t cookie) {
  if (S_ISDIR(child.mode)) return;
  child.parent = directory;
  child.next_cookie = cookie;
}

void add_entry(SharedState& state, Inode& directory, std::string_view name, const Inode& child) {
  state.tree.entries().put(
      {directory.id, std::string(name), directory.next_cookie++, child.id, child.mode & S_IFMT});
  store_modified(state, directory, child.changed);
  charge_name(state, child.id, child.mode, 0, directory.id);
}

// Accounts for the loss of `entry`, which the caller erases or replaces. Returns whether that was
// the child's last name.
bool drop_link(SharedState& state, Inode& directory, const Entry& entry, Timestamp now) {
  Inode child = child_of(state, entry);
  child.links = S_ISDIR(child.mode) ? 0 : child.links - 1;
  if (S_ISDIR(child.mode)) --directory.links;
  child.changed = now;
  state.tree.inodes().update(child);
  if (child.links == 0) state.tree.inodes().add_orphan(child.id);
  charge_name(state, child.id, child.mode, directory.id, 0);
  return child.links == 0;
}

// Applies the parent's group and flags, and its default ACL or else the umask.
void inherit(SharedState& state, const Inode& parent, std::uint32_t umask, Inode& child) {
  if ((parent.mode & S_ISGID) != 0) {
    child.gid = parent.gid;
    if (S_ISDIR(child.mode)) child.mode |= S_ISGID;
  }
  if (S_ISREG(child.mode) || S_ISDIR(child.mode))
    child.flags = parent.flags & tree::kInheritedFlags;
  if (S_ISLNK(child.mode)) return;
  tree::InodeTable& inodes = state.tree.inodes();
  Acl acl(inodes.xattr(parent, kDefaultAclName).value_or(""));
  if (acl.empty()) {
    child.mode &= ~(umask & ACCESSPERMS);
    return;
  }
  if (S_ISDIR(child.mode)) inodes.set_xattr(child, kDefaultAclName, acl.bytes());
  child.mode &= acl.permissions() | ~std::uint32_t{ACCESSPERMS};
  acl.set_permissions(child.mode);
  if (acl.extended()) inodes.set_xattr(child, kAccessAclName, acl.bytes());
}

Inode make_inode(SharedState& state, Inode& parent, const NewInode& wanted,
                 std::uint32_t links = 1) {
  const Timestamp now = state.now();
  Inode inode{.id = state.next_inode,
              .mode = wanted.mode & (S_IFMT | ALLPERMS),
              .links = links,
              .uid = wanted.uid,
              .gid = wanted.gid,
              .accessed = now,
              .modified = now,
              .changed = now,
              .born = tree::birth_of(now)};
  if (S_ISDIR(inode.mode)) {
    require_room_for_link(parent);
    ++parent.links;
    inode.links = 2;
    inode.parent = parent.id;
    inode.next_cookie = tree::kFirstCookie;
  } else if (S_ISLNK(inode.mode)) {
    inode.mode |= ACCESSPERMS;
    inode.size_bytes = wanted.link_target.size();
    state.tree.inodes().set_link_target(inode.id, wanted.link_target);
  } else if (S_ISCHR(inode.mode) || S_ISBLK(inode.mode)) {
    inode.device = wanted.device;
  }
  note_name(inode, parent.id, parent.next_cookie);
  inherit(state, parent, wanted.umask, inode);
  state.tree.inodes().insert(inode);
  return inode;
}

void remove_name(SharedState& state, Orphans& orphans, QuotaKeeper& quotas, InodeId directory,
                 std::string_view name, bool of_directory) {
  InodeId to_sweep = 0;
  quotas.charging([&](Change& change) {
    Inode parent = state.directory(directory);
    const Entry entry = existing_entry(state, directory, name);
    if (S_ISDIR(entry.type) != of_directory) {
      throw VolumeError(of_directory ? std::errc::not_a_directory : std::errc::is_a_directory);
    }
    require_removable(state, parent, entry);
    if (of_directory) require_empty(state, entry);
    const Timestamp now = state.now();
    state.tree.entries().erase(entry);
    const bool nameless = drop_link(state, parent, entry, now);
    store_modified(state, parent, now);
    change.finish();
    if (nameless && orphans.orphaned(entry.child)) to_sweep = entry.child;
  });
  if (to_sweep != 0) orphans.sweep(to_sweep);
}

// Whether `directory` is the one that `entry` names, or lies below it.
bool is_under(SharedState& state, InodeId directory, const Entry& entry) {
  if (!S_ISDIR(entry.type)) return false;
  for (std::uint64_t depth = 0; depth <= state.tree.inodes().count(); ++depth) {
    if (directory == entry.child) return true;
    if (directory == kRootInode) return false;
    directory = state.inode(directory).parent;
  }
  tree::throw_damaged("directories form a loop");
}

// Returns false if the rename would do nothing.
bool check_rename(SharedState& state, const Entry& source, InodeId to_directory,
                  const std::optional<Entry>& target, RenameMode mode) {
  if (target && mode == RenameMode::kNoReplace) throw VolumeError(std::errc::file_exists);
  const bool exchange = mode == RenameMode::kExchange;
  if (!target && exchange) throw VolumeError(std::errc::no_such_file_or_directory);
  if (is_under(state, to_directory, source)) throw VolumeError(std::errc::invalid_argument);
  if (!target) return true;
  if (is_under(state, source.parent, *target)) {
    throw VolumeError(exchange ? std::errc::invalid_argument : std::errc::directory_not_empty);
  }
  if (target->child == source.child) return false;
  if (exchange) return true;
  if (S_ISDIR(source.type) != S_ISDIR(target->type)) {
    throw VolumeError(S_ISDIR(source.type) ? std::errc::not_a_directory
                                           : std::errc::is_a_directory);
  }
  if (S_ISDIR(target->type)) require_empty(state, *target);
  return true;
}

// Puts the child of `moved` under the name and cookie of `place`.
void move_child(SharedState& state, const Entry& moved, Entry place, Inode& from, Inode& to,
                Timestamp now) {
  Inode child = child_of(state, moved);
  if (S_ISDIR(child.mode)) {
    --from.links;
    require_room_for_link(to);
    ++to.links;
    child.parent = to.id;
  }
  note_name(child, to.id, place.cookie);
  child.changed = now;
  state.tree.inodes().update(child);
  place.child = moved.child;
  place.type = moved.type;
  state.tree.entries().put(place);
  charge_name(state, child.id, child.mode, from.id, to.id);
}

}  // namespace

std::optional<Attributes> Volume::lookup(InodeId directory, std::string_view name, Hold hold) {
  check_length(name);
  SharedState& state = parts_->state;
  return state.locked([&]() -> std::optional<Attributes> {
    std::optional<Inode> found;
    if (name == ".") {
      found = state.visible.find(directory);
    } else if (const Inode parent = state.visible.directory(directory); name == "..") {
      found = state.visible.find(parent.parent);
    } else if (const std::optional<Entry> entry = state.visible.entry(directory, name)) {
      found = child_of(state, *entry);
    }
    if (!found || (found->links == 0 && !parts_->orphans.held(found->id))) return std::nullopt;
    if (hold == Hold::kYes) parts_->orphans.hold(found->id);
    return state.attributes_of(*found);
  });
}

std::optional<Attributes> Volume::resolve(std::string_view path, InodeId start) {
  std::optional<Attributes> found = attributes(start);
  while (found && !path.empty()) {
    const std::string_view name = path.substr(0, path.find('/'));
    if (!name.empty()) found = lookup(found->inode, name);
    path.remove_prefix(std::min(path.size(), name.size() + 1));
  }
  return found;
}

Attributes Volume::create(InodeId directory, std::string_view name, const NewInode& inode,
                          Hold hold) {
  check_name(name);
  check_new_inode(inode);
  SharedState& state = parts_->state;
  parts_->admit_growth();
  for (;; parts_->committer.reserve_inodes()) {
    const auto made = parts_->quotas.charging([&](Change& change) -> std::optional<Attributes> {
      Inode parent = directory_without(state, directory, name);
      if (!parts_->committer.inode_reserved()) return std::nullopt;
      const Inode child = make_inode(state, parent, inode);
      add_entry(state, parent, name, child);
      change.finish();
      ++state.next_inode;
      if (hold == Hold::kYes) parts_->orphans.hold(child.id);
      return state.attributes_of(child);
    });
    if (made) return *made;
  }
}

Attributes Volume::create_unnamed(InodeId directory, const NewInode& inode) {
  if (!S_ISREG(inode.mode)) throw VolumeError(std::errc::invalid_argument);
  SharedState& state = parts_->state;
  parts_->admit_growth();
  for (;; parts_->committer.reserve_inodes()) {
    const auto made = parts_->quotas.charging([&](Change& change) -> std::optional<Attributes> {
      Inode parent = live_directory(state, directory);
      state.refuse_flagged(parent, tree::kImmutable);
      if (!parts_->committer.inode_reserved()) return std::nullopt;
      const Inode child = make_inode(state, parent, inode, 0);
      state.tree.inodes().add_orphan(child.id);
      state.tree.quotas().note_unnamed(child.id, directory);
      change.finish();
      ++state.next_inode;
      parts_->orphans.hold_unnamed(child.id);
      return state.attributes_of(child);
    });
    if (made) return *made;
  }
}

Attributes Volume::link(InodeId inode, InodeId directory, std::string_view name, Hold hold) {
  check_name(name);
  SharedState& state = parts_->state;
  parts_->admit_growth();
  return parts_->quotas.charging([&](Change& change) {
    Inode child = state.inode(inode);
    Inode parent = directory_without(state, directory, name);
    if (S_ISDIR(child.mode)) throw VolumeError(std::errc::operation_not_permitted);
    if (child.links == 0 && !parts_->orphans.unnamed(inode)) {
      throw VolumeError(std::errc::no_such_file_or_directory);
    }
    state.refuse_flagged(child);
    require_room_for_link(child);
    if (child.links == 0) state.tree.inodes().remove_orphan(inode);
    ++child.links;
    note_name(child, parent.id, parent.next_cookie);
    child.changed = state.now();
    state.tree.inodes().update(child);
    add_entry(state, parent, name, child);
    change.finish();
    parts_->orphans.adopted(inode);
    if (hold == Hold::kYes) parts_->orphans.hold(child.id);
    return state.attributes_of(child);
  });
}

void Volume::unlink(InodeId directory, std::string_view name) {
  check_name(name);
  parts_->admit_deletion();
  remove_name(parts_->state, parts_->orphans, parts_->quotas, directory, name, false);
}

void Volume::remove_directory(InodeId directory, std::string_view name) {
  check_name(name);
  parts_->admit_deletion();
  remove_name(parts_->state, parts_->orphans, parts_->quotas, directory, name, true);
}

void Volume::rename(InodeId from_directory, std::string_view from_name, InodeId to_directory,
                    std::string_view to_name, RenameMode mode,
                    const std::optional<NewInode>& whiteout) {
  check_name(from_name);
  check_name(to_name);
  if (whiteout && (mode == RenameMode::kExchange || !S_ISCHR(whiteout->mode))) {
    throw VolumeError(std::errc::invalid_argument);
  }
  SharedState& state = parts_->state;
  const bool overdrawn = parts_->admit_adjustment();
  InodeId to_sweep = 0;
  const auto step = [&](Change& change) {
    if (whiteout && !parts_->committer.inode_reserved()) return false;
    Inode from = state.directory(from_directory);
    Inode other = live_directory(state, to_directory);
    const bool same_directory = from_directory == to_directory;
    Inode& to = same_directory ? from : other;
    const Entry source = existing_entry(state, from_directory, from_name);
    const std::optional<Entry> target = state.tree.entries().find(to_directory, to_name);
    if (!check_rename(state, source, to_directory, target, mode)) return true;
    require_removable(state, from, source);
    if (target) require_removable(state, to, *target);
    state.refuse_flagged(to, tree::kImmutable);

    // A name that stays keeps its cookie, and so does a file that stays in its directory. So a
    // program that renames each file as it lists them comes to an end.
    Entry place = target.value_or(Entry{to.id, std::string(to_name), source.cookie});
    if (!target && !same_directory) place.cookie = to.next_cookie++;
    const Timestamp now = state.now();
    bool nameless = false;
    if (target && mode == RenameMode::kExchange) {
      move_child(state, *target, source, to, from, now);
    } else {
      state.tree.entries().erase(source);
      if (target) nameless = drop_link(state, to, *target, now);
    }
    move_child(state, source, place, from, to, now);
    if (whiteout) add_entry(state, from, from_name, make_inode(state, from, *whiteout));
    store_modified(state, from, now);
    if (!same_directory) store_modified(state, to, now);
    if (overdrawn && !nameless) change.refuse_growth();
    change.finish();
    if (whiteout) ++state.next_inode;
    if (nameless && parts_->orphans.orphaned(place.child)) to_sweep = place.child;
    return true;
  };
  while (!parts_->quotas.charging(step)) parts_->committer.reserve_inodes();
  if (to_sweep != 0) parts_->orphans.sweep(to_sweep);
}

std::string Volume::read_link(InodeId inode) {
  SharedState& state = parts_->state;
  return state.locked([&] {
    if (!S_ISLNK(state.visible.inode(inode).mode)) throw VolumeError(std::errc::invalid_argument);
    return state.visible.link_target(inode);
  });
}

std::vector<DirectoryEntry> Volume::list(InodeId directory) {
  std::vector<DirectoryEntry> entries;
  read_directory(directory, tree::kFirstCookie - 1, Hold::kNo,
                 [&](const DirectoryEntry& entry, const Attributes*) {
                   entries.push_back(entry);
                   return true;
                 });
  return entries;
}

void Volume::read_directory(InodeId directory, std::uint64_t cookie, Hold hold,
                            const EntryTaker& take) {
  SharedState& state = parts_->state;
  // `cookie` follows each entry that is taken, so a step that runs again offers none twice.
  const auto offer = [&](const DirectoryEntry& entry, const Attributes* child) {
    cookie = entry.cookie;
    return take(entry, child);
  };
  const auto offer_more = [&] {
    const Inode parent = state.visible.directory(directory);
    if (cookie < 1 && !offer({".", directory, S_IFDIR, 1}, nullptr)) return false;
    if (cookie < 2 && !offer({"..", parent.parent, S_IFDIR, 2}, nullptr)) return false;
    if (cookie >= parent.next_cookie) return false;
    std::vector<Entry> entries = state.visible.entries(parent, cookie, kEntriesPerQuery);
    for (Entry& entry : entries) {
      Attributes child;
      const bool held = hold == Hold::kYes && tree::unless_lost([&] {
                          child = state.attributes_of(child_of(state, entry));
                        });
      if (!offer({std::move(entry.name), entry.child, entry.type, entry.cookie},
                 held ? &child : nullptr)) {
        return false;
      }
      if (held) parts_->orphans.hold(entry.child);
    }
    return entries.size() == kEntriesPerQuery;
  };
  while (state.locked(offer_more)) {
  }
}

}  // namespace regenfs::volume
