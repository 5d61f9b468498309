// Keeps a modification time that a program set from being overwritten by a delayed write.
//
// The kernel does not say when a shared mapping is stored to; it sends the pages later. Such a
// write normally sets the time. If the time was set while the file was open for mapping, though,
// the pages are taken to be older than that, until something shows that they have been sent.
#pragma once

#include <cstdint>
#include <mutex>
#include <shared_mutex>
#include <unordered_map>
#include <unordered_set>
#include <vector>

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

  // The kernel keeps a mapping's page whose write was refused, and would show readers what was
  // never stored. While the file may still be mapped, though, that page is the program's only copy,
  // and a later store sends it again. After that it is abandoned.
  void note_refused_write(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    refused_.insert(file);
  }
  bool has_abandoned_pages(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    return !files_.contains(file) && refused_.contains(file);
  }
  bool take_abandoned_pages(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    return !files_.contains(file) && refused_.erase(file) > 0;
  }
  bool contains(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    return files_.contains(file);
  }

  std::vector<volume::InodeId> all() {
    const std::lock_guard lock(mutex_);
    std::vector<volume::InodeId> files;
    files.reserve(files_.size());
    for (const auto& [file, use] : files_) files.push_back(file);
    return files;
  }

  // From the start of a rollback or a receive until the kernel has forgotten them, its pages have
  // the bytes of the tree before. Setting this waits for the delayed writes under way.
  void set_outdated(bool outdated) {
    const std::lock_guard lock(outdated_mutex_);
    outdated_ = outdated;
  }
  // To be held during a delayed write. Owns nothing if the write must be refused.
  std::shared_lock<std::shared_mutex> admit_delayed_write() {
    std::shared_lock lock(outdated_mutex_);
    if (outdated_) lock.unlock();
    return lock;
  }

 private:
  struct File {
    std::uint64_t handles = 0;
    bool keep_time = false;
  };
  std::mutex mutex_;
  std::unordered_map<volume::InodeId, File> files_;
  std::unordered_set<volume::InodeId> refused_;
  std::shared_mutex outdated_mutex_;
  bool outdated_ = false;
};

}  // namespace regenfs::fuse
