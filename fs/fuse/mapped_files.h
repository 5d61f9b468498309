// Keeps a modification time that a program set from being overwritten by a delayed write.
//
// The kernel does not say when a shared mapping is stored to; it sends the pages later. Such a
// write normally sets the time. If the time was set while the file was open for mapping, though,
// the pages are taken to be older than that, until something shows that they have been sent.
#pragma once

#include <cstdint>
#include <mutex>
#include <unordered_map>

#include "fs/volume/types.h"

namespace regenfs::fuse {

class MappedFiles {
 public:
  // For handles opened O_RDWR: only those can make a shared mapping writable.
  void opened(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    files_[file] = {.handles = files_[file].handles + 1};
  }
  void closed(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    const auto found = files_.find(file);
    if (found != files_.end() && --found->second.handles == 0) files_.erase(found);
  }

  void keep_time(volume::InodeId file, bool keep) {
    const std::lock_guard lock(mutex_);
    if (const auto found = files_.find(file); found != files_.end()) found->second.keep_time = keep;
  }
  bool keeps_time(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    const auto found = files_.find(file);
    return found != files_.end() && found->second.keep_time;
  }

 private:
  struct File {
    std::uint64_t handles = 0;
    bool keep_time = false;
  };
  std::mutex mutex_;
  std::unordered_map<volume::InodeId, File> files_;
};

}  // namespace regenfs::fuse
