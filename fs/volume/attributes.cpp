// Volume's operations on attributes, xattrs and ACLs.
#include <sys/stat.h>

#include <algorithm>

#include "fs/volume/acl.h"
#include "fs/volume/parts.h"

namespace regenfs::volume {
namespace {

// The most that listxattr can return.
constexpr std::uint64_t kMaxXattrListBytes = std::uint64_t{64} * 1024;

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
bool resize(tree::ExtentTable& extents, tree::Inode& file, std::uint64_t size_bytes,
            std::size_t limit) {
  const tree::ExtentTable::Cut cut = extents.cut(file.id, size_bytes, file.size_bytes, limit);
  file.allocated_bytes -= cut.removed_bytes;
  file.size_bytes = cut.hole_start;
  return cut.hole_start == size_bytes;
}

}  // namespace

Attributes Volume::attributes(InodeId inode) {
  SharedState& state = parts_->state;
  return state.locked([&] { return attributes_of(state.visible.inode(inode)); });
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
      target.changed = state.now();
      const bool shrinks = changes.size_bytes && *changes.size_bytes < target.size_bytes;
      bool done = true;
      if (changes.size_bytes) {
        done = resize(state.tree.extents_of(inode), target, *changes.size_bytes, limit);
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
      return done ? std::optional(attributes_of(target)) : std::nullopt;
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
