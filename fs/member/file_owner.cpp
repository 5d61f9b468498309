#include "fs/member/file_owner.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <tuple>

#include "fs/member/member_directory.h"

namespace regenfs::member {

FileOwner FileOwner::of_member(const Descriptor& directory) {
  for (const std::string& name : {label_name(0), label_name(1), std::string(kLockName)}) {
    struct stat status {};
    if (fstatat(directory.get(), name.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0) {
      return {status.st_uid, status.st_gid};
    }
  }
  return {};
}

void FileOwner::take(const Descriptor& file) const {
  struct stat status {};
  if (user == 0 || geteuid() != 0 || fstat(file.get(), &status) != 0 || status.st_uid != 0) return;
  // A second name could be that of one of root's own files.
  if (S_ISDIR(status.st_mode) || status.st_nlink == 1)
    std::ignore = fchown(file.get(), user, group);
}

void VolumeOwner::note(FileOwner owner) {
  const std::lock_guard lock(mutex_);
  owner_ = !owner_ || owner_->user == owner.user ? owner : FileOwner{};
}

FileOwner VolumeOwner::get() const {
  const std::lock_guard lock(mutex_);
  return owner_.value_or(FileOwner{});
}

}  // namespace regenfs::member
