#include "fs/fuse/request.h"

#include <sys/sysmacros.h>

#include <cerrno>
#include <chrono>
#include <new>

#include "fs/util/buffer.h"
#include "fs/volume/snapshots.h"

namespace regenfs::fuse {
namespace {

// Programs size their writes by st_blksize, and each write is a round trip to the daemon.
constexpr blksize_t kPreferredIoBytes = 128L * 1024;
constexpr blksize_t kBlockBytes = 4096;
constexpr std::uint64_t kSectorBytes = 512;

timespec timespec_of(volume::Timestamp time) { return {time.seconds, time.nanoseconds}; }

// Whether the inode changes, or its name comes and goes, with the list of snapshots.
bool leads_to_snapshots(volume::InodeId inode) {
  return inode == volume::kHiddenDirectory || inode == volume::kSnapshotsDirectory;
}
bool is_root_of_snapshot(volume::InodeId inode) {
  return tree::is_past(inode) && tree::original_of(inode) == volume::kRootInode;
}

void warn_sparingly(Filesystem& filesystem, const std::exception& error) {
  const std::int64_t seconds = std::chrono::duration_cast<std::chrono::seconds>(
                                   std::chrono::steady_clock::now().time_since_epoch())
                                   .count();
  if (filesystem.warn && filesystem.last_warning_seconds.exchange(seconds) != seconds) {
    filesystem.warn(std::string("a program was given an I/O error: ") + error.what());
  }
}

int errno_in_flight(Filesystem& filesystem, int if_read_only) {
  try {
    throw;
  } catch (const volume::VolumeError& error) {
    return static_cast<int>(error.code());
  } catch (const store::StoreError& error) {
    int code = EIO;
    if (error.kind() == store::StoreError::Kind::kReadOnly) code = if_read_only;
    if (error.kind() == store::StoreError::Kind::kNoSpace) code = ENOSPC;
    if (code == EIO) warn_sparingly(filesystem, error);
    return code;
  } catch (const std::bad_alloc&) {
    return ENOMEM;
  } catch (const std::exception& error) {
    warn_sparingly(filesystem, error);
    return EIO;
  }
}

}  // namespace

void reply_failure(fuse_req_t request, Filesystem& filesystem, int if_read_only) {
  fuse_reply_err(request, errno_in_flight(filesystem, if_read_only));
}

struct stat stat_of(const volume::Attributes& attributes) {
  struct stat status {};
  status.st_ino = attributes.inode;
  status.st_mode = attributes.mode;
  status.st_nlink = attributes.links;
  status.st_uid = attributes.uid;
  status.st_gid = attributes.gid;
  status.st_rdev = attributes.device;
  status.st_size = static_cast<off_t>(attributes.size_bytes);
  status.st_blksize = S_ISREG(attributes.mode) ? kPreferredIoBytes : kBlockBytes;
  const std::uint64_t taken_bytes = attributes.allocated_bytes + attributes.reserved_bytes;
  status.st_blocks = static_cast<blkcnt_t>((taken_bytes + kSectorBytes - 1) / kSectorBytes);
  status.st_atim = timespec_of(attributes.accessed);
  status.st_mtim = timespec_of(attributes.modified);
  status.st_ctim = timespec_of(attributes.changed);
  return status;
}

struct statx statx_of(const volume::Attributes& attributes) {
  const auto time_of = [](volume::Timestamp time) {
    return statx_timestamp{.tv_sec = time.seconds, .tv_nsec = time.nanoseconds};
  };
  const struct stat basic = stat_of(attributes);
  struct statx status {};
  status.stx_mask = STATX_BASIC_STATS | (attributes.born == volume::Timestamp{} ? 0 : STATX_BTIME);
  status.stx_blksize = static_cast<std::uint32_t>(basic.st_blksize);
  status.stx_nlink = attributes.links;
  status.stx_uid = attributes.uid;
  status.stx_gid = attributes.gid;
  status.stx_mode = static_cast<std::uint16_t>(attributes.mode);
  status.stx_ino = attributes.inode;
  status.stx_size = attributes.size_bytes;
  status.stx_blocks = static_cast<std::uint64_t>(basic.st_blocks);
  status.stx_atime = time_of(attributes.accessed);
  status.stx_btime = time_of(attributes.born);
  status.stx_ctime = time_of(attributes.changed);
  status.stx_mtime = time_of(attributes.modified);
  status.stx_rdev_major = major(attributes.device);
  status.stx_rdev_minor = minor(attributes.device);
  return status;
}

double cache_seconds(const volume::Attributes& attributes) {
  // A write may clear set-ID bits, and its reply cannot say so.
  const bool set_id = !S_ISDIR(attributes.mode) && (attributes.mode & (S_ISUID | S_ISGID)) != 0;
  return set_id || leads_to_snapshots(attributes.inode) ? 0 : kCacheSeconds;
}

fuse_entry_param entry_of(const volume::Attributes& attributes) {
  const bool fleeting =
      leads_to_snapshots(attributes.inode) || is_root_of_snapshot(attributes.inode);
  // Inode numbers are never used twice, so one generation serves all.
  return {.ino = attributes.inode,
          .generation = 0,
          .attr = stat_of(attributes),
          .attr_timeout = cache_seconds(attributes),
          .entry_timeout = fleeting ? 0 : kCacheSeconds};
}

void reply_entry(fuse_req_t request, Filesystem& filesystem, const volume::Attributes& attributes) {
  const fuse_entry_param entry = entry_of(attributes);
  if (fuse_reply_entry(request, &entry) != 0) filesystem.volume.release(attributes.inode);
}

volume::NewInode new_inode(fuse_req_t request, mode_t mode) {
  const fuse_ctx* caller = fuse_req_ctx(request);
  return {.mode = mode, .uid = caller->uid, .gid = caller->gid, .umask = caller->umask};
}

// Not from malloc, whose large blocks start 16 bytes into a page: on AMD's Zen 3, the kernel copies
// a page to such an address at a sixth of its usual speed.
std::span<char> reply_buffer(std::size_t bytes) {
  thread_local Buffer buffer;
  buffer.ensure(bytes);
  return {reinterpret_cast<char*>(buffer.data()), bytes};
}

}  // namespace regenfs::fuse
