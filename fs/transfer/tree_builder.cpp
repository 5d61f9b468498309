#include "fs/transfer/tree_builder.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <iterator>
#include <optional>
#include <random>
#include <variant>
#include <vector>

#include "fs/volume/acl.h"

namespace regenfs::transfer {
namespace {

using volume::Attributes;
using volume::InodeId;
using volume::kRootInode;

// The most that listxattr can return.
constexpr std::uint64_t kMaxXattrNameBytes = std::uint64_t{64} * 1024;

void require(bool holds, const char* otherwise) {
  if (!holds) throw volume::VolumeError(std::errc::invalid_argument, otherwise);
}

// Stores what `edit` makes of an inode, and stamps no time.
template <typename Edit>
void edit_inode(volume::Draft& draft, InodeId id, const Edit& edit) {
  draft.change([&](tree::Tree& tree) {
    std::optional<tree::Inode> inode = tree.inodes().find(id);
    if (!inode) throw volume::VolumeError(std::errc::no_such_file_or_directory);
    edit(tree, *inode);
    tree.inodes().update(*inode);
  });
}

std::string unused_name() {
  std::random_device random;
  return fmt::format(".regenfs-receive-{:08x}{:08x}{:08x}", random(), random(), random());
}

}  // namespace

TreeBuilder::TreeBuilder(volume::Volume& files, store::Log& log, volume::Draft& draft,
                         const Heartbeat& heartbeat)
    : files_(files),
      log_(log),
      draft_(draft),
      heartbeat_(heartbeat),
      base_(files, draft.base()),
      waiting_room_name_(unused_name()) {
  give_number(kRootInode);
}

void TreeBuilder::clear_root() { remove_xattrs(kRootInode); }

void TreeBuilder::apply(const StreamRecord& record) {
  std::visit([this](const auto& one) { take(one); }, record);
}

void TreeBuilder::take(const BeginRecord& /*record*/) { require(false, "it begins twice"); }

void TreeBuilder::take(const FindRecord& record) {
  const std::optional<tree::Entry> entry = base_.entry(inode_of(record.directory), record.name);
  const std::optional<tree::Inode> inode = entry ? base_.inode(entry->child) : std::nullopt;
  if (!inode || inode->mode != record.mode || inode->modified != record.modified ||
      (S_ISREG(inode->mode) ? inode->size_bytes : 0) != record.size_bytes) {
    throw volume::VolumeError(
        std::errc::invalid_argument,
        fmt::format("the two volumes' copies of the base snapshot differ at '{}', as they may "
                    "after a salvage; send a whole stream",
                    record.name));
  }
  give_number(inode->id);
}

void TreeBuilder::take(const RemoveRecord& record) {
  take_away(record.directory, record.name, false);
}

void TreeBuilder::take(const DetachRecord& record) {
  take_away(record.directory, record.name, true);
}

void TreeBuilder::take_away(FileNumber directory, std::string_view name, bool keep) {
  const InodeId parent = directory_of(directory, name);
  const std::optional<Attributes> child = files_.lookup(parent, name);
  if (!child) throw volume::VolumeError(std::errc::no_such_file_or_directory);
  const std::string waiting_name = std::to_string(child->inode);
  if (S_ISDIR(child->mode) || (keep && !files_.lookup(waiting_room(), waiting_name))) {
    files_.rename(parent, name, waiting_room(), waiting_name, volume::RenameMode::kNoReplace);
  } else {
    files_.unlink(parent, name);
  }
}

void TreeBuilder::take(const CreateRecord& record) {
  const volume::NewInode wanted{
      .mode = record.type, .device = record.device, .link_target = std::string(record.link_target)};
  const InodeId inode =
      files_.create(directory_of(record.directory, record.name), record.name, wanted).inode;
  remove_xattrs(inode);  // The ACLs that it has inherited.
  give_number(inode);
}

void TreeBuilder::take(const LinkRecord& record) {
  const InodeId directory = directory_of(record.directory, record.name);
  const InodeId file = inode_of(record.file);
  if (!S_ISDIR(files_.attributes(file).mode)) {
    files_.link(file, directory, record.name);
    return;
  }
  require(files_.lookup(waiting_room(), std::to_string(file)).has_value(),
          "it gives a directory a second name");
  files_.rename(waiting_room(), std::to_string(file), directory, record.name,
                volume::RenameMode::kNoReplace);
}

void TreeBuilder::take(const NamesDoneRecord& /*record*/) {
  require(!names_done_, "the names are done twice");
  names_done_ = true;
  if (waiting_room_ != 0) remove_tree(kRootInode, waiting_room_name_, waiting_room_);
}

void TreeBuilder::take(const DataRecord& record) {
  files_.write(inode_of(record.file), record.offset, record.bytes);
}

void TreeBuilder::take(const HoleRecord& record) {
  files_.allocate(inode_of(record.file), record.offset, record.bytes,
                  volume::AllocateMode::kPunchHole);
}

void TreeBuilder::take(const LostRecord& record) {
  const InodeId file = inode_of(record.file);
  files_.allocate(file, record.offset, record.bytes, volume::AllocateMode::kZeroRange);
  log_.use_writer_feature(store::kLostExtentsFeature);
  edit_inode(draft_, file, [&](tree::Tree& tree, tree::Inode& inode) {
    tree.extents_of(file).add({.inode = file, .offset = record.offset, .bytes = record.bytes});
    inode.allocated_bytes += record.bytes;
  });
}

void TreeBuilder::take(const SetXattrRecord& record) {
  const InodeId file = inode_of(record.file);
  if (record.name == volume::kAccessAclName || record.name == volume::kDefaultAclName) {
    files_.set_xattr(file, record.name, record.value);
    return;
  }
  // Volume::set_xattr() keeps room for ACLs, so what it accepts depends on the order of the names.
  files_.get_xattr(file, record.name);  // Refuses an unknown namespace.
  edit_inode(draft_, file, [&](tree::Tree& tree, tree::Inode& inode) {
    tree.inodes().set_xattr(inode, record.name, record.value);
    require(inode.xattr_name_bytes <= kMaxXattrNameBytes, "a file's xattr names pass 64 KiB");
  });
}

void TreeBuilder::take(const RemoveXattrRecord& record) {
  files_.remove_xattr(inode_of(record.file), record.name);
}

void TreeBuilder::take(const AttributesRecord& record) {
  const InodeId file = inode_of(record.file);
  const Attributes now = files_.attributes(file);
  require(S_ISREG(now.mode) || record.size_bytes == 0, "it gives a size to what has none");
  if (S_ISREG(now.mode) && now.size_bytes != record.size_bytes) {
    files_.truncate(file, record.size_bytes);
  }
  if (files_.get_xattr(file, volume::kAccessAclName)) {
    files_.set_attributes(file, {.permissions = record.permissions});  // Keeps the ACL in step.
  }
  if (now.flags != record.flags) files_.set_flags(file, record.flags);
  edit_inode(draft_, file, [&](tree::Tree& /*tree*/, tree::Inode& inode) {
    inode.mode = (inode.mode & S_IFMT) | record.permissions;
    inode.uid = record.uid;
    inode.gid = record.gid;
    inode.accessed = record.accessed;
    inode.modified = record.modified;
    inode.changed = record.changed;
    inode.born = tree::birth_of(record.born);
  });
}

void TreeBuilder::take(const EndRecord& /*record*/) {
  require(names_done_, "it ends before the names are done");
}

void TreeBuilder::give_number(InodeId inode) {
  if (runs_.empty() ||
      runs_.back().first_inode + (next_number_ - runs_.back().first_number) != inode) {
    runs_.push_back({next_number_, inode});
  }
  ++next_number_;
}

InodeId TreeBuilder::inode_of(FileNumber number) const {
  require(number < next_number_, "it uses a file number that has not been given out");
  const NumberRun& run =
      *std::prev(std::ranges::upper_bound(runs_, number, {}, &NumberRun::first_number));
  return run.first_inode + (number - run.first_number);
}

InodeId TreeBuilder::directory_of(FileNumber number, std::string_view name) const {
  require(!names_done_, "it changes a name after the names are done");
  require(name != waiting_room_name_, "it uses a reserved name");
  return inode_of(number);
}

InodeId TreeBuilder::waiting_room() {
  if (waiting_room_ == 0) {
    waiting_room_ = files_.create(kRootInode, waiting_room_name_, {.mode = S_IFDIR}).inode;
  }
  return waiting_room_;
}

void TreeBuilder::remove_xattrs(InodeId inode) {
  for (const std::string& name : files_.list_xattrs(inode)) files_.remove_xattr(inode, name);
}

void TreeBuilder::remove_tree(InodeId parent, const std::string& name, InodeId top) {
  struct Doomed {
    InodeId parent;
    volume::DirectoryEntry entry;
  };
  for (std::vector<Doomed> due = {{parent, {name, top, S_IFDIR}}}; !due.empty();) {
    if (heartbeat_) heartbeat_();
    const Doomed last = due.back();
    if (S_ISDIR(last.entry.type)) {
      const std::size_t count_before = due.size();
      files_.read_directory(last.entry.inode, tree::kFirstCookie - 1, volume::Hold::kNo,
                            [&](const volume::DirectoryEntry& entry, const Attributes*) {
                              due.push_back({last.entry.inode, entry});
                              return due.size() < count_before + TreeVersion::kRowsPerStep;
                            });
      if (due.size() > count_before) continue;
      files_.remove_directory(last.parent, last.entry.name);
    } else {
      files_.unlink(last.parent, last.entry.name);
    }
    due.pop_back();
  }
}

}  // namespace regenfs::transfer
