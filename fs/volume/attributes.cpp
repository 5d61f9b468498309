// Volume's operations on attributes, xattrs and ACLs.
#include <sys/stat.h>

#include <algorithm>
#include <exception>

#include "fs/store/interface/tree_features.h"
#include "fs/volume/acl.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

// The most that listxattr can return.
constexpr std::uint64_t kMaxXattrListBytes = std::uint64_t{64} * 1024;

constexpr std::int64_t kRelativeAccessSeconds = std::int64_t{24} * 60 * 60;

// Needs the lock.
bool is_access_due(SharedState& state, InodeId id, AccessTimes when) {
  if (when == AccessTimes::kNever || state.options.read_only || tree::is_past(id) ||
      state.visible.stand_in() != nullptr) {
    return false;
  }
  const tree::Inode inode = state.inode(id);
  return (inode.flags & tree::kNoAccessTime) == 0 &&
         (when == AccessTimes::kAlways ||
          inode.accessed <= std::max(inode.modified, inode.changed) ||
          inode.accessed.seconds <= state.now().seconds - kRelativeAccessSeconds);
}

bool is_acl(std::string_view name) { return name == kAccessAclName || name == kDefaultAclName; }

void check_xattr_name(std::string_view name) {
  if (name.empty() || name.size() > kMaxNameBytes) {
    throw VolumeError(std::errc::result_out_of_range);
  }
  if (is_acl(name)) return;
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) throw VolumeError(std::errc::invalid_argument);
    if (name.starts_with(prefix)) return;
  }
  throw VolumeError(std::errc::operation_not_supported);
}

void set_permissions(tree::InodeTable& inodes, tree::Inode& inode, std::uint32_t permissions) {
  inode.mode = (inode.mode & S_IFMT) | (permissions & ALLPERMS);
  if (const std::optional<std::string> bytes = inodes.xattr(inode, kAccessAclName)) {
    Acl acl(*bytes);
    if (acl.empty()) return;
    acl.set_permissions(permissions);
    inodes.set_xattr(inode, kAccessAclName, acl.bytes());
  }
}

void set_acl(tree::InodeTable& inodes, tree::Inode& inode, std::string_view name, const Acl& acl,
             bool clear_set_group_id) {
  if (S_ISLNK(inode.mode)) throw VolumeError(std::errc::operation_not_supported);
  const bool access = name == kAccessAclName;
  if (!acl.empty() && access) {
    inode.mode = (inode.mode & ~std::uint32_t{ACCESSPERMS}) | acl.permissions();
    if (clear_set_group_id) inode.mode &= ~std::uint32_t{S_ISGID};
  } else if (!acl.empty() && !S_ISDIR(inode.mode)) {
    throw VolumeError(std::errc::permission_denied);
  }
  if (access ? acl.extended() : !acl.empty()) {
    inodes.set_xattr(inode, name, acl.bytes());
  } else {
    inodes.erase_xattr(inode, name);
  }
}

// Returns false if the file has more than `limit` extents to lose, and is still too long.
bool resize(tree::Tree& tree, tree::Inode& file, std::uint64_t size_bytes, std::size_t limit) {
  const tree::ExtentTable::Cut cut =
      tree.extents_of(file.id).cut(file.id, size_bytes, file.size_bytes, limit);
  if (size_bytes <= file.size_bytes) tree.reservations().release(file.id, cut.hole_start);
  file.allocated_bytes -= cut.removed_bytes;
  file.size_bytes = cut.hole_start;
  return cut.hole_start == size_bytes;
}

}  // namespace

Attributes Volume::attributes(InodeId inode) {
  SharedState& state = parts_->state;
  return state.locked([&] { return state.attributes_of(state.visible.inode(inode)); });
}

Attributes Volume::set_attributes(InodeId inode, const AttributeChanges& changes) {
  SharedState& state = parts_->state;
  if (changes.size_bytes > kMaxFileBytes) throw VolumeError(std::errc::file_too_large);
  state.require_writable();
  const ChangeGate::Pass pass(changes.size_bytes ? &state.cut_gate : nullptr);
  const std::size_t limit =
      changes.size_bytes ? state.cut_limit(inode, *changes.size_bytes, kMaxFileBytes) : 0;
  for (;; state.let_others_in()) {
    const bool overdrawn = parts_->admit_adjustment();
    const auto result = changing(state, [&](Change& change) {
      tree::Inode target = changes.size_bytes ? state.file(inode) : state.inode(inode);
      state.refuse_flagged(target, changes.incidental ? tree::kImmutable : tree::kProtectingFlags);
      target.changed = state.now();
      const bool shrinks = changes.size_bytes && *changes.size_bytes < target.size_bytes;
      bool done = true;
      if (changes.size_bytes) {
        done = resize(state.tree, target, *changes.size_bytes, limit);
        target.modified = target.changed;
      }
      if (changes.permissions) set_permissions(state.tree.inodes(), target, *changes.permissions);
      target.uid = changes.uid.value_or(target.uid);
      target.gid = changes.gid.value_or(target.gid);
      target.accessed = changes.accessed.value_or(target.accessed);
      target.modified = changes.modified.value_or(target.modified);
      state.tree.inodes().update(target);
      if (overdrawn && !shrinks) change.refuse_growth();
      change.finish();
      return done ? std::optional(state.attributes_of(target)) : std::nullopt;
    });
    if (!result) continue;
    if (const std::uint64_t end = changes.size_bytes.value_or(0); end > 0)
      parts_->repacker.note(inode, end - 1, end);
    return *result;
  }
}

void Volume::truncate(InodeId file, std::uint64_t size_bytes) {
  set_attributes(file, {.size_bytes = size_bytes});
}

void Volume::set_flags(InodeId inode, std::uint32_t flags) {
  if ((flags & ~tree::kKnownFlags) != 0) throw VolumeError(std::errc::operation_not_supported);
  SharedState& state = parts_->state;
  const bool overdrawn = parts_->admit_adjustment();
  const tree::Inode before = state.locked([&] { return state.inode(inode); });
  if (before.flags == flags) return;
  if (!S_ISREG(before.mode) && !S_ISDIR(before.mode)) {
    throw VolumeError(std::errc::operation_not_supported);
  }
  if (flags != 0) state.log.use_writer_feature(store::kInodeFlagsFeature);
  changing(state, [&](Change& change) {
    tree::Inode target = state.inode(inode);
    target.flags = flags;
    target.changed = state.now();
    state.tree.inodes().update(target);
    if (overdrawn) change.refuse_growth();
    change.finish();
  });
}

bool Volume::access_time_due(InodeId inode, AccessTimes when) {
  SharedState& state = parts_->state;
  return state.locked([&] { return is_access_due(state, inode, when); });
}

void Volume::note_access(InodeId inode, AccessTimes when) {
  SharedState& state = parts_->state;
  try {
    if (!access_time_due(inode, when) || !state.log.writable()) return;
    const Budget budget = state.budget();
    if (!budget.within_total() || !budget.above_reserve()) return;
    parts_->committer.bound_memory(budget);
    changing(state, ChangedBy::kSweep, [&](Change& change) {
      if (!is_access_due(state, inode, when)) return;
      tree::Inode target = state.inode(inode);
      target.accessed = state.now();
      state.tree.inodes().update(target);
      change.finish();
    });
  } catch (const store::StoreError&) {
    // The bytes were read all the same.
  }
}

std::optional<std::string> Volume::get_xattr(InodeId inode, std::string_view name) {
  check_xattr_name(name);
  SharedState& state = parts_->state;
  return state.locked([&] { return state.visible.xattr(inode, name); });
}

std::vector<std::string> Volume::list_xattrs(InodeId inode) {
  SharedState& state = parts_->state;
  return state.locked([&] { return state.visible.xattr_names(inode); });
}

void Volume::set_xattr(InodeId inode, std::string_view name, std::string_view value,
                       XattrFlags flags) {
  check_xattr_name(name);
  if (value.size() > kMaxXattrBytes) throw VolumeError(std::errc::argument_list_too_long);
  SharedState& state = parts_->state;
  parts_->admit_growth();
  changing(state, [&](Change& change) {
    tree::InodeTable& inodes = state.tree.inodes();
    tree::Inode target = state.inode(inode);
    state.refuse_flagged(target);
    if (is_acl(name)) {
      set_acl(inodes, target, name, Acl(value), flags.clear_set_group_id);
    } else {
      const bool exists = inodes.xattr(target, name).has_value();
      if (exists && flags.must_be_new) throw VolumeError(std::errc::file_exists);
      if (!exists && flags.must_exist) throw VolumeError(std::errc::no_message_available);
      const std::uint64_t acl_name_bytes = kAccessAclName.size() + kDefaultAclName.size() + 2;
      if (!exists && target.xattr_name_bytes + name.size() + acl_name_bytes >= kMaxXattrListBytes) {
        throw VolumeError(std::errc::no_space_on_device, "the file has too many xattrs");
      }
      inodes.set_xattr(target, name, value);
    }
    target.changed = state.now();
    inodes.update(target);
    change.finish();
  });
}

void Volume::remove_xattr(InodeId inode, std::string_view name) {
  check_xattr_name(name);
  SharedState& state = parts_->state;
  parts_->admit_deletion();
  changing(state, [&](Change& change) {
    tree::Inode target = state.inode(inode);
    // The kernel removes this one before each write.
    state.refuse_flagged(target,
                         name == "security.capability" ? tree::kImmutable : tree::kProtectingFlags);
    if (!state.tree.inodes().erase_xattr(target, name)) {
      if (is_acl(name)) return;
      throw VolumeError(std::errc::no_message_available);
    }
    target.changed = state.now();
    state.tree.inodes().update(target);
    change.finish();
  });
}

}  // namespace regenfs::volume
