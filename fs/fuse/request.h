// What every handler of a FUSE request needs: the volume, replies, and the one errno translation.
#pragma once

#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <sys/stat.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <span>
#include <string>

#include "fs/fuse/mapped_files.h"
#include "fs/fuse/mount_options.h"
#include "fs/fuse/open_writers.h"
#include "fs/fuse/sync_batcher.h"
#include "fs/fuse/wrong_pages.h"
#include "fs/util/io_counters.h"
#include "fs/volume/volume.h"

namespace regenfs::fuse {

// The session's user data.
struct Filesystem {
  explicit Filesystem(volume::Volume& served) : volume(served) {}

  volume::Volume& volume;
  std::function<void(const std::string&)> warn;
  bool direct_io = false;  // As in MountOptions.
  bool read_only = false;
  std::atomic<AccessPolicy> access_policy;
  IoCounters* counters = nullptr;
  // Has the kernel send the dirty pages of a file's mappings, and waits for them.
  std::function<void(volume::InodeId)> flush_mappings;
  WrongPages* wrong_pages = nullptr;
  // For a change that no reply tells the kernel of.
  std::function<void(volume::InodeId)> forget_attributes;
  // Takes a request to mount with the other of ro and rw, and answers it later.
  std::function<void(fuse_req_t)> change_access;
  MappedFiles mapped_files;
  OpenWriters writers;
  SyncBatcher syncs{[this] { volume.sync(); }};
  std::atomic<std::int64_t> last_warning_seconds = -1;
  std::atomic<bool> initialised = false;
};

// When a salvage, a rollback or a receive changes the volume, the kernel is told so.
inline constexpr double kCacheSeconds = 24 * 60 * 60;

// Answers with the errno for the exception in flight. A read-only volume gives `if_read_only`.
void reply_failure(fuse_req_t request, Filesystem& filesystem, int if_read_only);

// Runs `handler`, which either replies or throws.
template <typename Handler>
void serve_uncounted(fuse_req_t request, Handler handler, int if_read_only = EROFS) {
  auto& filesystem = *static_cast<Filesystem*>(fuse_req_userdata(request));
  try {
    handler(filesystem);
  } catch (...) {
    reply_failure(request, filesystem, if_read_only);
  }
}

inline IoCounters* counters_of(fuse_req_t request) {
  return static_cast<Filesystem*>(fuse_req_userdata(request))->counters;
}

// The same, but counts the request for iostat, as one that moves no file data.
template <typename Handler>
void serve(fuse_req_t request, Handler handler, int if_read_only = EROFS) {
  const IoTimer timer(counters_of(request), IoKind::kOther);
  serve_uncounted(request, handler, if_read_only);
}

// For a read or a write, whose handler returns the bytes that it has moved.
template <typename Handler>
void serve_as(IoKind kind, fuse_req_t request, Handler handler) {
  IoTimer timer(counters_of(request), kind);
  serve_uncounted(request, [&](Filesystem& filesystem) { timer.add_bytes(handler(filesystem)); });
}

struct stat stat_of(const volume::Attributes& attributes);
struct statx statx_of(const volume::Attributes& attributes);
// How long the kernel may keep them.
double cache_seconds(const volume::Attributes& attributes);
fuse_entry_param entry_of(const volume::Attributes& attributes);
// For an inode that was held for the kernel. Lets go of it if the kernel no longer waits.
void reply_entry(fuse_req_t request, Filesystem& filesystem, const volume::Attributes& attributes);
volume::NewInode new_inode(fuse_req_t request, mode_t mode);

// For a file or directory that is opened to be read. The kernel does not tell of a read from its
// cache, so if a read would set the access time, it is to forget what it has.
inline bool must_see_reads(Filesystem& filesystem, volume::InodeId inode, volume::AccessTimes when,
                           const fuse_file_info& handle) {
  return when != volume::AccessTimes::kNever && (handle.flags & O_NOATIME) == 0 &&
         filesystem.volume.access_time_due(inode, when);
}
// Comes before the reply to a read. Only that of a file has the flags of its handle.
inline void note_read(Filesystem& filesystem, volume::InodeId inode, volume::AccessTimes when,
                      const fuse_file_info& handle = {}) {
  if (when != volume::AccessTimes::kNever && (handle.flags & O_NOATIME) == 0) {
    filesystem.volume.note_access(inode, when);
  }
}

// This thread's buffer for replies, with what the last one left in it.
std::span<char> reply_buffer(std::size_t bytes);

// Each sets the handlers that its file defines.
void add_name_operations(fuse_lowlevel_ops& operations);
void add_attribute_operations(fuse_lowlevel_ops& operations);
void add_file_operations(fuse_lowlevel_ops& operations);
void add_control_operations(fuse_lowlevel_ops& operations);

}  // namespace regenfs::fuse
