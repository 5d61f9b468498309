// The files that are open for writing, and whether the kernel may have the wrong size for them.
//
// The kernel picks the offset of an append from the size that it last heard of, and does not ask
// again when it is told to forget a file. So after a rollback, an append could leave a gap or
// overwrite bytes.
#pragma once

#include <cstdint>
#include <mutex>
#include <unordered_map>

#include "fs/volume/types.h"

namespace regenfs::fuse {

class OpenWriters {
 public:
  void opened(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    ++files_[file].handles;
  }
  void closed(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    const auto found = files_.find(file);
    if (found != files_.end() && --found->second.handles == 0) files_.erase(found);
  }

  // While the tree is being rewritten, every size is in doubt.
  void set_rewriting(bool rewriting) {
    const std::lock_guard lock(mutex_);
    rewriting_ = rewriting;
  }
  void doubt_size(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    if (const auto found = files_.find(file); found != files_.end()) found->second.doubted = true;
  }
  // For when an append has come with the right offset.
  void trust_size(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    if (const auto found = files_.find(file); found != files_.end() && !rewriting_)
      found->second.doubted = false;
  }
  bool doubts_size(volume::InodeId file) {
    const std::lock_guard lock(mutex_);
    const auto found = files_.find(file);
    return rewriting_ || (found != files_.end() && found->second.doubted);
  }

 private:
  struct File {
    std::uint64_t handles = 0;
    bool doubted = false;
  };

  std::mutex mutex_;
  std::unordered_map<volume::InodeId, File> files_;
  bool rewriting_ = false;
};

}  // namespace regenfs::fuse
