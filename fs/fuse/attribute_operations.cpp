// Requests about attributes, xattrs and space.
#include <sys/xattr.h>

#include <algorithm>
#include <optional>

#include "fs/fuse/request.h"
#include "fs/fuse/set_id_bits.h"
#include "fs/fuse/wire.h"
#include "fs/volume/acl.h"

namespace regenfs::fuse {
namespace {

constexpr std::uint64_t kBlockBytes = 4096;
// There is no table of inodes to run out of; this is about what an empty file takes.
constexpr std::uint64_t kInodeBytes = 256;

void reply_attributes(fuse_req_t request, const volume::Attributes& attributes) {
  const struct stat status = stat_of(attributes);
  fuse_reply_attr(request, &status, cache_seconds(attributes));
}

void on_getattr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*handle*/) {
  serve(request, [&](Filesystem& filesystem) {
    const volume::Attributes attributes = filesystem.volume.attributes(inode);
    if (!request_is_statx()) return reply_attributes(request, attributes);
    reply_statx(request, statx_of(attributes), cache_seconds(attributes));
  });
}

// A large file is shortened in steps, so a truncation that fails may have cut some of it.
void forget_cut_bytes(Filesystem& filesystem, fuse_ino_t file, std::uint64_t size_bytes) {
  filesystem.writers.doubt_size(file);
  filesystem.forget_attributes(file);
  filesystem.wrong_pages->drop_from(file, size_bytes);
}

void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat* wanted, int fields,
                fuse_file_info* /*handle*/) {
  serve(request, [&](Filesystem& filesystem) {
    const auto has = [&](int field) { return (fields & field) != 0; };
    const volume::Timestamp now = filesystem.volume.now();
    const auto time = [&](const timespec& given, int now_field) {
      return has(now_field)
                 ? now
                 : volume::Timestamp{given.tv_sec, static_cast<std::uint32_t>(given.tv_nsec)};
    };
    volume::AttributeChanges changes;
    if (has(FUSE_SET_ATTR_MODE)) changes.permissions = wanted->st_mode & ALLPERMS;
    if (has(FUSE_SET_ATTR_UID)) changes.uid = wanted->st_uid;
    if (has(FUSE_SET_ATTR_GID)) changes.gid = wanted->st_gid;
    if (has(FUSE_SET_ATTR_SIZE)) changes.size_bytes = wanted->st_size;
    if (has(FUSE_SET_ATTR_ATIME)) changes.accessed = time(wanted->st_atim, FUSE_SET_ATTR_ATIME_NOW);
    if (has(FUSE_SET_ATTR_MTIME)) changes.modified = time(wanted->st_mtim, FUSE_SET_ATTR_MTIME_NOW);
    changes.incidental =
        !has(FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID | FUSE_SET_ATTR_SIZE) &&
        has(FUSE_SET_ATTR_ATIME) == has(FUSE_SET_ATTR_ATIME_NOW) &&
        has(FUSE_SET_ATTR_MTIME) == has(FUSE_SET_ATTR_MTIME_NOW);
    if (!changes.permissions && (fields == 0 || request_clears_set_id_bits())) {
      // chown(-1, -1) comes with no field and no flag, and anyone can send it.
      const volume::Attributes file = filesystem.volume.attributes(inode);
      const uid_t caller = fuse_req_ctx(request)->uid;
      if (fields != 0 || caller == file.uid || caller == 0) {
        changes.permissions = without_set_id_bits(request, file);
      }
    }
    if (changes.modified || changes.size_bytes) {
      filesystem.mapped_files.keep_time(inode, changes.modified && !has(FUSE_SET_ATTR_MTIME_NOW));
    }
    try {
      reply_attributes(request, filesystem.volume.set_attributes(inode, changes));
    } catch (...) {
      if (changes.size_bytes) forget_cut_bytes(filesystem, inode, *changes.size_bytes);
      throw;
    }
  });
}

// A caller that gives no room is asking how much is needed.
void reply_xattr_bytes(fuse_req_t request, const std::string& bytes, std::size_t room_bytes) {
  if (room_bytes == 0) {
    fuse_reply_xattr(request, bytes.size());
  } else if (bytes.size() > room_bytes) {
    fuse_reply_err(request, ERANGE);
  } else {
    fuse_reply_buf(request, bytes.data(), bytes.size());
  }
}

void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char* name, std::size_t room_bytes) {
  serve(request, [&](Filesystem& filesystem) {
    if (const auto value = filesystem.volume.get_xattr(inode, name)) {
      reply_xattr_bytes(request, *value, room_bytes);
    } else {
      fuse_reply_err(request, ENODATA);
    }
  });
}

void on_listxattr(fuse_req_t request, fuse_ino_t inode, std::size_t room_bytes) {
  serve(request, [&](Filesystem& filesystem) {
    std::string list;
    for (const std::string& name : filesystem.volume.list_xattrs(inode)) {
      if (name.starts_with("trusted.") && fuse_req_ctx(request)->uid != 0) continue;
      list.append(name).push_back('\0');
    }
    reply_xattr_bytes(request, list, room_bytes);
  });
}

void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char* name, const char* value,
                 std::size_t bytes, int flags) {
  serve(request, [&](Filesystem& filesystem) {
    volume::XattrFlags how{.must_be_new = (flags & XATTR_CREATE) != 0,
                           .must_exist = (flags & XATTR_REPLACE) != 0};
    if (name == volume::kAccessAclName) {
      const volume::Attributes file = filesystem.volume.attributes(inode);
      how.clear_set_group_id =
          (file.mode & S_ISGID) != 0 && !may_keep_set_group_id(request, file.gid);
    }
    filesystem.volume.set_xattr(inode, name, {value, bytes}, how);
    fuse_reply_err(request, 0);
  });
}

void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char* name) {
  serve(request, [&](Filesystem& filesystem) {
    filesystem.volume.remove_xattr(inode, name);
    fuse_reply_err(request, 0);
  });
}

void on_statfs(fuse_req_t request, fuse_ino_t inode) {
  serve(request, [&](Filesystem& filesystem) {
    const volume::Usage usage = filesystem.volume.statfs();
    struct statvfs status {};
    status.f_bsize = status.f_frsize = kBlockBytes;
    status.f_blocks = usage.total_bytes / kBlockBytes;
    status.f_bfree = status.f_bavail = usage.available_bytes / kBlockBytes;
    if (const std::optional<volume::QuotaRoom> room = filesystem.volume.quota_room(inode)) {
      status.f_blocks = (room->limit_bytes + kBlockBytes - 1) / kBlockBytes;
      status.f_bfree =
          (room->limit_bytes - std::min(room->used_bytes, room->limit_bytes)) / kBlockBytes;
      status.f_bavail = std::min(room->available_bytes, usage.available_bytes) / kBlockBytes;
    }
    status.f_ffree = status.f_favail = usage.available_bytes / kInodeBytes;
    status.f_files = usage.inodes + status.f_ffree;
    status.f_namemax = volume::kMaxNameBytes;
    fuse_reply_statfs(request, &status);
  });
}

}  // namespace

void add_attribute_operations(fuse_lowlevel_ops& operations) {
  operations.getattr = on_getattr;
  operations.setattr = on_setattr;
  operations.getxattr = on_getxattr;
  operations.listxattr = on_listxattr;
  operations.setxattr = on_setxattr;
  operations.removexattr = on_removexattr;
  operations.statfs = on_statfs;
}

}  // namespace regenfs::fuse
