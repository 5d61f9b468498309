#include "fs/tree/page_vfs.h"

#include <fmt/format.h>
#include <sqlite3.h>

#include <algorithm>
#include <cstdio>
#include <stdexcept>

namespace regenfs::tree {

struct PageVfs::Methods {
  struct Handle {
    sqlite3_file base;
    PageVfs* owner;
  };

  static PageVfs& owner(sqlite3_file* file) { return *reinterpret_cast<Handle*>(file)->owner; }

  template <typename Action>
  static int guarded(sqlite3_file* file, int failure_code, Action action) {
    try {
      return action(owner(file).file_);
    } catch (...) {
      owner(file).failure_ = std::current_exception();
      return failure_code;
    }
  }

  // SQLite reads whole pages, and parts of the first page's header.
  static int read(sqlite3_file* file, void* buffer, int bytes, sqlite3_int64 offset) {
    return guarded(file, SQLITE_IOERR_READ, [&](PageFile& pages) {
      const std::span out(static_cast<std::uint8_t*>(buffer), static_cast<std::size_t>(bytes));
      const std::uint64_t index = static_cast<std::uint64_t>(offset) / kPageBytes;
      const std::size_t start = static_cast<std::uint64_t>(offset) % kPageBytes;
      if (start + out.size() > kPageBytes) throw_damaged("the database has the wrong page size");
      if (index >= pages.page_count()) {
        std::ranges::fill(out, 0);
        return SQLITE_IOERR_SHORT_READ;
      }
      Page page;
      pages.read(static_cast<PageIndex>(index), page);
      std::copy_n(page.data() + start, out.size(), out.data());
      return SQLITE_OK;
    });
  }

  static int write(sqlite3_file* file, const void* buffer, int bytes, sqlite3_int64 offset) {
    return guarded(file, SQLITE_IOERR_WRITE, [&](PageFile& pages) {
      const std::uint64_t index = static_cast<std::uint64_t>(offset) / kPageBytes;
      if (static_cast<std::size_t>(bytes) != kPageBytes || index >= kMaxPages) {
        throw_damaged("the database has the wrong size");
      }
      pages.write(static_cast<PageIndex>(index),
                  std::span<const std::uint8_t, kPageBytes>(
                      static_cast<const std::uint8_t*>(buffer), kPageBytes));
      return SQLITE_OK;
    });
  }

  static int truncate(sqlite3_file* file, sqlite3_int64 bytes) {
    return guarded(file, SQLITE_IOERR_TRUNCATE, [&](PageFile& pages) {
      pages.truncate(static_cast<std::uint32_t>(static_cast<std::uint64_t>(bytes) / kPageBytes));
      return SQLITE_OK;
    });
  }

  static int size(sqlite3_file* file, sqlite3_int64* bytes) {
    *bytes = sqlite3_int64{owner(file).file_.page_count()} * sqlite3_int64{kPageBytes};
    return SQLITE_OK;
  }

  static int open(sqlite3_vfs* vfs, const char* /*name*/, sqlite3_file* file, int flags,
                  int* granted_flags) {
    // One connection has the file to itself, so locks are empty; and durability is the log's job.
    static constexpr sqlite3_io_methods kFileMethods = {
        .iVersion = 1,
        .xClose = [](sqlite3_file*) { return SQLITE_OK; },
        .xRead = read,
        .xWrite = write,
        .xTruncate = truncate,
        .xSync = [](sqlite3_file*, int) { return SQLITE_OK; },
        .xFileSize = size,
        .xLock = [](sqlite3_file*, int) { return SQLITE_OK; },
        .xUnlock = [](sqlite3_file*, int) { return SQLITE_OK; },
        .xCheckReservedLock =
            [](sqlite3_file*, int* reserved) {
              *reserved = 0;
              return SQLITE_OK;
            },
        .xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; },
        .xSectorSize = [](sqlite3_file*) { return static_cast<int>(kPageBytes); },
        .xDeviceCharacteristics = [](sqlite3_file*) { return SQLITE_IOCAP_POWERSAFE_OVERWRITE; },
    };
    file->pMethods = nullptr;
    if ((flags & SQLITE_OPEN_MAIN_DB) == 0) return SQLITE_CANTOPEN;
    reinterpret_cast<Handle*>(file)->owner = static_cast<PageVfs*>(vfs->pAppData);
    file->pMethods = &kFileMethods;
    if (granted_flags != nullptr) *granted_flags = flags;
    return SQLITE_OK;
  }
};

PageVfs::PageVfs(PageFile& file)
    : file_(file), name_(fmt::format("regenfs-{}", static_cast<const void*>(this))) {
  const sqlite3_vfs* system = sqlite3_vfs_find(nullptr);
  if (system == nullptr) throw std::runtime_error("SQLite could not be initialised");
  vfs_ = std::make_unique<sqlite3_vfs>(sqlite3_vfs{
      .iVersion = 1,
      .szOsFile = sizeof(Methods::Handle),
      .mxPathname = 64,
      .zName = name_.c_str(),
      .pAppData = this,
      .xOpen = Methods::open,
      .xDelete = [](sqlite3_vfs*, const char*, int) { return SQLITE_OK; },
      .xAccess =
          [](sqlite3_vfs*, const char*, int, int* exists) {
            *exists = 0;
            return SQLITE_OK;
          },
      .xFullPathname =
          [](sqlite3_vfs*, const char* path, int out_bytes, char* out) {
            std::snprintf(out, static_cast<std::size_t>(out_bytes), "%s", path);
            return SQLITE_OK;
          },
      .xRandomness = system->xRandomness,
      .xSleep = system->xSleep,
      .xCurrentTime = system->xCurrentTime,
  });
  sqlite3_vfs_register(vfs_.get(), 0);
}

PageVfs::~PageVfs() { sqlite3_vfs_unregister(vfs_.get()); }

}  // namespace regenfs::tree
