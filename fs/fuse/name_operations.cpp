// Requests about names and directories. Each entry that the kernel is given holds its inode.
#include <cstdio>
#include <optional>
#include <string>
#include <vector>

#include "fs/fuse/request.h"
#include "fs/volume/snapshots.h"

namespace regenfs::fuse {
namespace {

using volume::Hold;

// All that the number of a directory's handle says.
constexpr std::uint64_t kSetsAccessTime = 1;

void on_lookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve(request, [&](Filesystem& filesystem) {
    if (const auto found = filesystem.volume.lookup(parent, name, Hold::kYes)) {
      reply_entry(request, filesystem, *found);
    } else {
      // Unlike ENOENT, an entry with inode 0 is cached. But snapshots come at any time.
      const bool may_come = parent == volume::kSnapshotsDirectory ||
                            (parent == volume::kRootInode && name == volume::kHiddenName);
      const fuse_entry_param absent{.entry_timeout = may_come ? 0 : kCacheSeconds};
      fuse_reply_entry(request, &absent);
    }
  });
}

void on_forget_multi(fuse_req_t request, std::size_t count, fuse_forget_data* forgotten) {
  volume::Volume& volume = static_cast<Filesystem*>(fuse_req_userdata(request))->volume;
  for (const fuse_forget_data& item : std::span(forgotten, count)) {
    volume.release(item.ino, item.nlookup);
  }
  fuse_reply_none(request);
}

void on_forget(fuse_req_t request, fuse_ino_t inode, std::uint64_t count) {
  fuse_forget_data forgotten{inode, count};
  on_forget_multi(request, 1, &forgotten);
}

void make(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device,
          const char* link_target) {
  serve(request, [&](Filesystem& filesystem) {
    volume::NewInode inode = new_inode(request, mode);
    inode.device = device;
    inode.link_target = link_target;
    reply_entry(request, filesystem, filesystem.volume.create(parent, name, inode, Hold::kYes));
  });
}

void on_mknod(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
  make(request, parent, name, mode, device, "");
}

void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode) {
  make(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0, "");
}

void on_symlink(fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
  make(request, parent, name, S_IFLNK, 0, target);
}

void on_readlink(fuse_req_t request, fuse_ino_t inode) {
  serve(request, [&](Filesystem& filesystem) {
    const std::string target = filesystem.volume.read_link(inode);
    note_read(filesystem, inode, filesystem.access_policy.load().files);
    fuse_reply_readlink(request, target.c_str());
  });
}

void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char* name) {
  serve(request, [&](Filesystem& filesystem) {
    reply_entry(request, filesystem, filesystem.volume.link(inode, parent, name, Hold::kYes));
  });
}

void on_unlink(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve(request, [&](Filesystem& filesystem) {
    filesystem.volume.unlink(parent, name);
    fuse_reply_err(request, 0);
  });
}

void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char* name) {
  serve(request, [&](Filesystem& filesystem) {
    filesystem.volume.remove_directory(parent, name);
    fuse_reply_err(request, 0);
  });
}

volume::RenameMode rename_mode(unsigned flags) {
  if (flags == 0) return volume::RenameMode::kReplace;
  if (flags == RENAME_NOREPLACE) return volume::RenameMode::kNoReplace;
  if (flags == RENAME_EXCHANGE) return volume::RenameMode::kExchange;
  throw volume::VolumeError(std::errc::invalid_argument);
}

void on_rename(fuse_req_t request, fuse_ino_t parent, const char* name, fuse_ino_t new_parent,
               const char* new_name, unsigned flags) {
  serve(request, [&](Filesystem& filesystem) {
    std::optional<volume::NewInode> whiteout;
    if ((flags & RENAME_WHITEOUT) != 0) whiteout = new_inode(request, S_IFCHR);
    filesystem.volume.rename(parent, name, new_parent, new_name,
                             rename_mode(flags & ~unsigned{RENAME_WHITEOUT}), whiteout);
    fuse_reply_err(request, 0);
  });
}

void on_opendir(fuse_req_t request, fuse_ino_t inode, fuse_file_info* handle) {
  serve_uncounted(request, [&](Filesystem& filesystem) {
    const bool sets_time =
        must_see_reads(filesystem, inode, filesystem.access_policy.load().directories, *handle);
    handle->fh = sets_time ? kSetsAccessTime : 0;
    if (inode != volume::kSnapshotsDirectory) {
      handle->cache_readdir = sets_time ? 0 : 1;
      handle->keep_cache = 1;
    }
    fuse_reply_open(request, handle);
  });
}

// With attributes every time: they cost far less here than in one lookup for each name.
void on_readdirplus(fuse_req_t request, fuse_ino_t directory, std::size_t bytes, off_t cookie,
                    fuse_file_info* handle) {
  serve(request, [&](Filesystem& filesystem) {
    if (cookie == 0 && handle->fh == kSetsAccessTime) {
      note_read(filesystem, directory, filesystem.access_policy.load().directories);
    }
    const std::span<char> buffer = reply_buffer(bytes);
    std::size_t used = 0;
    std::vector<volume::InodeId> held;
    const auto take = [&](const volume::DirectoryEntry& entry, const volume::Attributes* child) {
      fuse_entry_param packed = child != nullptr ? entry_of(*child) : fuse_entry_param{};
      packed.attr.st_ino = entry.inode;
      packed.attr.st_mode |= entry.type;
      const std::size_t needed =
          fuse_add_direntry_plus(request, buffer.data() + used, bytes - used, entry.name.c_str(),
                                 &packed, static_cast<off_t>(entry.cookie));
      if (needed > bytes - used) return false;
      if (child != nullptr) held.push_back(entry.inode);
      used += needed;
      return true;
    };
    try {
      filesystem.volume.read_directory(directory, static_cast<std::uint64_t>(cookie), Hold::kYes,
                                       take);
    } catch (const store::StoreError&) {
      // The kernel asks for the rest, and is given the error then.
      if (used == 0) throw;
    }
    if (fuse_reply_buf(request, buffer.data(), used) != 0) {
      for (const volume::InodeId inode : held) filesystem.volume.release(inode);
    }
  });
}

}  // namespace

void add_name_operations(fuse_lowlevel_ops& operations) {
  operations.lookup = on_lookup;
  operations.forget = on_forget;
  operations.forget_multi = on_forget_multi;
  operations.mknod = on_mknod;
  operations.mkdir = on_mkdir;
  operations.symlink = on_symlink;
  operations.readlink = on_readlink;
  operations.link = on_link;
  operations.unlink = on_unlink;
  operations.rmdir = on_rmdir;
  operations.rename = on_rename;
  operations.opendir = on_opendir;
  operations.readdirplus = on_readdirplus;
}

}  // namespace regenfs::fuse
