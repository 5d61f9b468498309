// Requests about open files. There is no handler for flush, since write reports every error, and
// none for locks, so that the kernel keeps them itself.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <memory>
#include <shared_mutex>

#include "fs/fuse/request.h"
#include "fs/fuse/set_id_bits.h"
#include "fs/fuse/wire.h"
#include "fs/tree/snapshot.h"

namespace regenfs::fuse {
namespace {

// The reply has 32 bits for the count.
constexpr std::uint64_t kMaxCopyBytes = std::uint64_t{1} << 30;

std::uint64_t unsigned_offset(off_t offset) { return static_cast<std::uint64_t>(offset); }

void open_handle(Filesystem& filesystem, fuse_ino_t file, fuse_file_info& handle) {
  handle.keep_cache = filesystem.direct_io ? 0 : 1;
  handle.direct_io = filesystem.direct_io ? 1 : 0;
  handle.fh = handle.flags & O_ACCMODE;  // For close_handle().
  if (handle.fh != O_RDONLY) filesystem.writers.opened(file);
  if (handle.fh == O_RDWR) filesystem.mapped_files.opened(file);
}

void close_handle(Filesystem& filesystem, fuse_ino_t file, const fuse_file_info& handle) {
  if (handle.fh != O_RDONLY) filesystem.writers.closed(file);
  if (handle.fh != O_RDWR) return;
  filesystem.mapped_files.closed(file);
  if (filesystem.mapped_files.has_abandoned_pages(file)) filesystem.wrong_pages->drop_from(file, 0);
}

void refuse_flagged(Filesystem& filesystem, fuse_ino_t file, std::uint32_t flags) {
  if ((filesystem.volume.attributes(file).flags & flags) != 0) {
    throw volume::VolumeError(std::errc::operation_not_permitted);
  }
}

// Whether the kernel's pages may have bytes that the volume has refused, or will.
bool may_cache_refused_bytes(Filesystem& filesystem, fuse_ino_t file) {
  MappedFiles& mapped = filesystem.mapped_files;
  return mapped.take_abandoned_pages(file) ||
         (mapped.contains(file) &&
          (filesystem.volume.attributes(file).flags & tree::kProtectingFlags) != 0);
}

void on_open(fuse_req_t request, fuse_ino_t file, fuse_file_info* handle) {
  serve(request, [&](Filesystem& filesystem) {
    if ((handle->flags & O_ACCMODE) != O_RDONLY) {
      if (tree::is_past(file)) throw volume::VolumeError(std::errc::read_only_file_system);
      filesystem.volume.require_writable();
      const bool appends = (handle->flags & O_APPEND) != 0;
      refuse_flagged(filesystem, file, appends ? tree::kImmutable : tree::kProtectingFlags);
    }
    const bool uncached =
        (handle->flags & O_ACCMODE) != O_WRONLY &&
        (may_cache_refused_bytes(filesystem, file) ||
         must_see_reads(filesystem, file, filesystem.access_policy.load().files, *handle));
    open_handle(filesystem, file, *handle);
    if (uncached) handle->keep_cache = 0;
    if (fuse_reply_open(request, handle) != 0) close_handle(filesystem, file, *handle);
  });
}

void on_create(fuse_req_t request, fuse_ino_t parent, const char* name, mode_t mode,
               fuse_file_info* handle) {
  serve(request, [&](Filesystem& filesystem) {
    const volume::NewInode file = new_inode(request, S_IFREG | (mode & ALLPERMS));
    const fuse_entry_param entry = entry_of(
        request_is_tmpfile() ? filesystem.volume.create_unnamed(parent, file)
                             : filesystem.volume.create(parent, name, file, volume::Hold::kYes));
    open_handle(filesystem, entry.ino, *handle);
    if (fuse_reply_create(request, &entry, handle) != 0) {
      close_handle(filesystem, entry.ino, *handle);
      filesystem.volume.release(entry.ino);
    }
  });
}

void on_release(fuse_req_t request, fuse_ino_t file, fuse_file_info* handle) {
  serve(request, [&](Filesystem& filesystem) {
    close_handle(filesystem, file, *handle);
    fuse_reply_err(request, 0);
  });
}

void on_read(fuse_req_t request, fuse_ino_t file, std::size_t bytes, off_t offset,
             fuse_file_info* handle) {
  serve_as(IoKind::kRead, request, [&](Filesystem& filesystem) {
    const std::span<char> buffer = reply_buffer(bytes);
    const std::size_t count = filesystem.volume.read(
        file, unsigned_offset(offset), {reinterpret_cast<std::uint8_t*>(buffer.data()), bytes});
    note_read(filesystem, file, filesystem.access_policy.load().files, *handle);
    fuse_reply_buf(request, buffer.data(), count);
    return count;
  });
}

// The kernel does this itself before a write, except on a handle with direct_io.
void drop_capabilities(Filesystem& filesystem, fuse_ino_t file) {
  constexpr const char* kName = "security.capability";
  try {
    if (filesystem.volume.get_xattr(file, kName)) filesystem.volume.remove_xattr(file, kName);
  } catch (const volume::VolumeError& error) {
    if (error.code() != std::errc::no_message_available) throw;  // Another write was first.
  }
}

void write_bytes(fuse_req_t request, Filesystem& filesystem, fuse_ino_t file, std::uint64_t offset,
                 std::span<const std::uint8_t> bytes, bool delayed) {
  if (request_clears_set_id_bits()) clear_set_id_bits(request, filesystem, file);
  if (filesystem.direct_io) drop_capabilities(filesystem, file);
  if (!delayed) filesystem.mapped_files.keep_time(file, false);
  std::shared_lock<std::shared_mutex> admitted;
  if (delayed) admitted = filesystem.mapped_files.admit_delayed_write();
  if (delayed && !admitted) throw volume::VolumeError(std::errc{ESTALE});
  filesystem.volume.write(file, offset, bytes,
                          delayed && filesystem.mapped_files.keeps_time(file)
                              ? volume::ModifiedTime::kKeep
                              : volume::ModifiedTime::kUpdate);
}

// Where a write belongs that the kernel has put at `offset`.
std::uint64_t true_offset(Filesystem& filesystem, fuse_ino_t file, std::uint64_t offset,
                          const fuse_file_info& handle) {
  const bool appends = handle.writepage == 0 && (handle.flags & O_APPEND) != 0;
  if (!appends || !filesystem.writers.doubts_size(file)) return offset;
  const std::uint64_t end = filesystem.volume.attributes(file).size_bytes;
  if (end == offset) filesystem.writers.trust_size(file);
  return end;
}

void on_write(fuse_req_t request, fuse_ino_t file, const char* data, std::size_t bytes,
              off_t offset, fuse_file_info* handle) {
  serve_as(IoKind::kWrite, request, [&](Filesystem& filesystem) {
    const bool delayed = handle->writepage != 0;
    const bool direct = filesystem.direct_io || (handle->flags & O_DIRECT) != 0;
    const std::uint64_t asked = unsigned_offset(offset);
    std::uint64_t place = asked;
    try {
      place = true_offset(filesystem, file, asked, *handle);
      write_bytes(request, filesystem, file, place,
                  {reinterpret_cast<const std::uint8_t*>(data), bytes}, delayed);
    } catch (...) {
      if (delayed) {
        filesystem.mapped_files.note_refused_write(file);
      } else if (!direct) {
        filesystem.wrong_pages->drop(file, asked, bytes, AwaitPages::kAll);
      }
      throw;
    }
    if (place != asked) {
      filesystem.wrong_pages->drop(file, place, bytes, AwaitPages::kNone);
      filesystem.wrong_pages->drop(file, asked, bytes, AwaitPages::kWhole);
    }
    // The kernel follows a synchronous write with fsync, unless it bypasses the page cache.
    if (direct && (handle->flags & O_DSYNC) != 0) filesystem.volume.sync(file);
    fuse_reply_write(request, bytes);
    return bytes;
  });
}

// Programs take EROFS from fsync to mean that there is nothing to sync, so it gives EIO.
void on_fsync(fuse_req_t request, fuse_ino_t inode, int /*data_only*/, fuse_file_info* /*handle*/) {
  const auto timer = std::make_shared<IoTimer>(counters_of(request), IoKind::kSync);
  const auto answer = [request, inode, timer](bool synced) {
    serve_uncounted(
        request,
        [&](Filesystem& filesystem) {
          // The sync of the whole volume may have failed only for the sake of another file.
          if (!synced) filesystem.volume.sync(inode);
          fuse_reply_err(request, 0);
        },
        EIO);
  };
  serve_uncounted(request, [&](Filesystem& filesystem) {
    filesystem.mapped_files.keep_time(inode, false);
    filesystem.syncs.submit(answer);
  });
}

volume::AllocateMode allocate_mode(int mode) {
  switch (mode) {
    case 0:
      return volume::AllocateMode::kExtend;
    case FALLOC_FL_KEEP_SIZE:
      return volume::AllocateMode::kKeepSize;
    case FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE:
    case FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE:
      return volume::AllocateMode::kPunchHole;
    case FALLOC_FL_ZERO_RANGE:
      return volume::AllocateMode::kZeroRange;
    default:
      throw volume::VolumeError(std::errc::operation_not_supported);
  }
}

// For the requests that change a file's bytes but have no flag for it.
void clear_set_id_bits_unless_root(fuse_req_t request, Filesystem& filesystem, fuse_ino_t file) {
  if (fuse_req_ctx(request)->uid != 0) clear_set_id_bits(request, filesystem, file);
}

void allocate(Filesystem& filesystem, fuse_ino_t file, int mode, volume::AllocateMode wanted,
              std::uint64_t offset, std::uint64_t bytes) {
  const auto reserve = [&] {
    filesystem.volume.allocate(file, offset, bytes, volume::AllocateMode::kKeepSize);
  };
  const bool zeroes = (mode & FALLOC_FL_ZERO_RANGE) != 0;
  if (zeroes) {
    // A range that does not fit fails before its bytes are gone.
    refuse_flagged(filesystem, file, tree::kProtectingFlags);
    reserve();
  }
  try {
    filesystem.volume.allocate(file, offset, bytes, wanted);
  } catch (...) {
    // A large hole is punched in steps, and the kernel forgets its pages only after a success.
    if (zeroes || (mode & FALLOC_FL_PUNCH_HOLE) != 0)
      filesystem.wrong_pages->drop(file, offset, bytes, AwaitPages::kAll);
    throw;
  }
  if (!zeroes) return;
  try {
    reserve();
  } catch (const std::exception&) {
    // The range is zeros now, which an error would deny. Its old bytes were shared or over a quota,
    // so writing there could have failed before too.
  }
}

void on_fallocate(fuse_req_t request, fuse_ino_t file, int mode, off_t offset, off_t bytes,
                  fuse_file_info* /*handle*/) {
  serve(request, [&](Filesystem& filesystem) {
    const volume::AllocateMode wanted = allocate_mode(mode);
    clear_set_id_bits_unless_root(request, filesystem, file);
    allocate(filesystem, file, mode, wanted, unsigned_offset(offset), unsigned_offset(bytes));
    fuse_reply_err(request, 0);
  });
}

void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                        fuse_file_info* /*from_handle*/, fuse_ino_t to, off_t to_offset,
                        fuse_file_info* /*to_handle*/, std::size_t bytes, int /*flags*/) {
  serve(request, [&](Filesystem& filesystem) {
    clear_set_id_bits_unless_root(request, filesystem, to);
    fuse_reply_write(request,
                     filesystem.volume.copy_range(from, unsigned_offset(from_offset), to,
                                                  unsigned_offset(to_offset),
                                                  std::min<std::uint64_t>(bytes, kMaxCopyBytes)));
  });
}

void on_lseek(fuse_req_t request, fuse_ino_t file, off_t offset, int whence,
              fuse_file_info* /*handle*/) {
  serve(request, [&](Filesystem& filesystem) {
    const std::optional<std::uint64_t> found =
        whence == SEEK_DATA ? filesystem.volume.seek_data(file, unsigned_offset(offset))
                            : filesystem.volume.seek_hole(file, unsigned_offset(offset));
    if (found) {
      fuse_reply_lseek(request, static_cast<off_t>(*found));
    } else {
      fuse_reply_err(request, ENXIO);
    }
  });
}

}  // namespace

void add_file_operations(fuse_lowlevel_ops& operations) {
  operations.open = on_open;
  operations.create = on_create;
  operations.release = on_release;
  operations.read = on_read;
  operations.write = on_write;
  operations.fsync = on_fsync;
  operations.fsyncdir = on_fsync;
  operations.fallocate = on_fallocate;
  operations.copy_file_range = on_copy_file_range;
  operations.lseek = on_lseek;
}

}  // namespace regenfs::fuse
