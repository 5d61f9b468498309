// Keeps a volume its user's when root mounts or repairs it. A member's files are for their owner
// alone, so one file that root left there would lock the user out.
#pragma once

#include <sys/types.h>

#include <mutex>
#include <optional>

#include "fs/member/descriptor.h"

namespace regenfs::member {

struct FileOwner {
  uid_t user = 0;
  gid_t group = 0;

  // Of the member in this directory: that of its label or lock. Root if it has neither.
  static FileOwner of_member(const Descriptor& directory);
  // Gives the owner a file or directory that is root's. Does nothing in a process that is not root,
  // or on a filesystem without owners.
  void take(const Descriptor& file) const;
};

// The owner that the local members of one volume have shown, for a member that is made later. Safe
// from any thread.
class VolumeOwner {
 public:
  void note(FileOwner owner);
  FileOwner get() const;  // Root unless they agree.

 private:
  mutable std::mutex mutex_;
  std::optional<FileOwner> owner_;
};

}  // namespace regenfs::member
