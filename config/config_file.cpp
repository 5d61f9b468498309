#include "config/config_file.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <utility>

#include "config/config_error.h"
#include "fs/util/owned_descriptor.h"

namespace regenfs::config {
namespace {

using std::filesystem::path;

constexpr std::size_t kMaxFileBytes = 1 << 20;
constexpr int kLockWaitSeconds = 60;

[[noreturn]] void fail(const path& file, std::string_view action, int error = errno) {
  std::string_view advice = "check the path and its disk";
  if (error == ENOENT) advice = "check the path";
  if (error == EACCES || error == EPERM)
    advice = "run this as the owner of the file and its folder";
  if (error == ENOSPC || error == EDQUOT) advice = "make room on its disk";
  if (error == EEXIST) advice = "choose another name, or remove that file first";
  throw ConfigError(
      file, 0,
      fmt::format("cannot {}: {}; {}", action, std::generic_category().message(error), advice));
}

void check_size(const path& file, std::size_t bytes) {
  if (bytes > kMaxFileBytes) {
    throw ConfigError(file, 0,
                      "a config may hold at most 1 MiB; check that this is the right file");
  }
}

OwnedDescriptor open_regular(const path& file, int access, struct stat& status) {
  const std::string_view action = access == O_RDONLY ? "read the config" : "change the config";
  OwnedDescriptor descriptor(open(file.c_str(), access | O_CLOEXEC | O_NONBLOCK | O_NOCTTY));
  if (descriptor.get() < 0 || fstat(descriptor.get(), &status) != 0) fail(file, action);
  if (!S_ISREG(status.st_mode)) {
    throw ConfigError(file, 0,
                      fmt::format("this is {}; give the path of the volume's config file",
                                  S_ISDIR(status.st_mode) ? "a directory" : "not a regular file"));
  }
  return descriptor;
}

std::string read_all(const OwnedDescriptor& descriptor, const path& file) {
  std::string bytes;
  for (std::string block(1 << 14, '\0');;) {
    const ssize_t got = read(descriptor.get(), block.data(), block.size());
    if (got == 0) return bytes;
    if (got < 0 && errno != EINTR) fail(file, "read the config");
    if (got > 0) bytes.append(block, 0, got);
    check_size(file, bytes.size());
  }
}

// The lock is on the file, which its holder replaces, so it counts only while the name agrees.
OwnedDescriptor open_locked(const path& file, struct stat& status) {
  constexpr int kTriesPerSecond = 100;
  for (int tries = 0; tries < kLockWaitSeconds * kTriesPerSecond; ++tries) {
    OwnedDescriptor descriptor = open_regular(file, O_RDWR, status);
    // Where there are no locks, those of the members still keep two commands from editing at once.
    if (flock(descriptor.get(), LOCK_EX | LOCK_NB) == 0 || errno == ENOLCK || errno == EOPNOTSUPP ||
        errno == ENOSYS) {
      struct stat named {};
      if (stat(file.c_str(), &named) == 0 && named.st_ino == status.st_ino) return descriptor;
    } else if (errno != EWOULDBLOCK) {
      fail(file, "lock the config");
    }
    usleep(1'000'000 / kTriesPerSecond);
  }
  throw ConfigError(file, 0, "another program keeps the config locked; end it and try again");
}

// A file beside `target` that is removed unless it takes that name.
class UnpublishedFile {
 public:
  UnpublishedFile(path target, mode_t mode)
      : target_(std::move(target)), descriptor_(create(mode)) {}
  ~UnpublishedFile() {
    if (!name_.empty()) unlink(name_.c_str());
  }

  void copy_ownership(const OwnedDescriptor& original, const struct stat& status) {
    // FAT and some network filesystems change neither modes nor owners.
    const bool has_modes = fchmod(descriptor_.get(), S_IRUSR | S_IWUSR) == 0;
    if (!has_modes) {
      unlink(name_.c_str());
      descriptor_ = OwnedDescriptor(create(status.st_mode & ACCESSPERMS));
    }
    struct stat made {};
    if (fstat(descriptor_.get(), &made) != 0) fail(target_, "write the config");
    if ((made.st_uid != status.st_uid || made.st_gid != status.st_gid) &&
        fchown(descriptor_.get(), status.st_uid, status.st_gid) != 0) {
      fail(target_, "keep the config's owner");
    }
    // An access list inherited from the folder must not open up a file that had none.
    fremovexattr(descriptor_.get(), "system.posix_acl_access");
    std::string names(XATTR_LIST_MAX, '\0');
    std::string value(XATTR_SIZE_MAX, '\0');
    const ssize_t names_bytes = flistxattr(original.get(), names.data(), names.size());
    for (ssize_t at = 0; at < names_bytes;) {
      const std::string_view name = &names[at];
      const ssize_t bytes = fgetxattr(original.get(), name.data(), value.data(), value.size());
      const bool copied =
          bytes >= 0 && fsetxattr(descriptor_.get(), name.data(), value.data(), bytes, 0) == 0;
      // The system sets security labels itself, and may forbid a user to.
      if (!copied && !name.starts_with("security.")) fail(target_, "keep the config's attributes");
      at += static_cast<ssize_t>(name.size()) + 1;
    }
    if (has_modes && (made.st_mode & ALLPERMS) != (status.st_mode & ALLPERMS) &&
        fchmod(descriptor_.get(), status.st_mode & ALLPERMS) != 0) {
      fail(target_, "keep the config's mode");
    }
  }

  void publish(std::string_view bytes, bool may_replace) {
    check_size(target_, bytes.size());
    while (!bytes.empty()) {
      const ssize_t written = write(descriptor_.get(), bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) fail(target_, "write the config");
      if (written > 0) bytes.remove_prefix(written);
    }
    if (fsync(descriptor_.get()) != 0) fail(target_, "write the config");
    const OwnedDescriptor folder(
        open(target_.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder.get() < 0) fail(target_, "open the config's folder");
    if (renameat2(AT_FDCWD, name_.c_str(), AT_FDCWD, target_.c_str(),
                  may_replace ? 0 : RENAME_NOREPLACE) != 0) {
      if (may_replace || errno == EEXIST) fail(target_, "write the config");
      take_unused_name();
    }
    name_.clear();
    if (fsync(folder.get()) != 0 && errno != EINVAL) fail(target_, "sync the config's folder");
  }

 private:
  // NFS has no RENAME_NOREPLACE, and some FUSE filesystems have no hard links either.
  void take_unused_name() const {
    if (link(name_.c_str(), target_.c_str()) == 0) {
      unlink(name_.c_str());
      return;
    }
    if (OwnedDescriptor(open(target_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600))
            .get() < 0) {
      fail(target_, "write the config");
    }
    if (rename(name_.c_str(), target_.c_str()) == 0) return;
    const int error = errno;
    unlink(target_.c_str());
    fail(target_, "write the config", error);
  }

  int create(mode_t mode) {
    for (int attempt = 0;; ++attempt) {
      name_ = target_.parent_path() / fmt::format(".regenfs-{}-{}.tmp", getpid(), attempt);
      const int number = open(name_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
      if (number >= 0) return number;
      if (errno != EEXIST) fail(target_, "write in the config's folder");
    }
  }

  path target_;
  path name_;
  OwnedDescriptor descriptor_;
};

}  // namespace

path real_path(const path& path) {
  std::error_code error;
  auto real = std::filesystem::canonical(path, error);
  if (error == std::errc::no_such_file_or_directory) {
    throw ConfigError(path, 0,
                      "no such config file; check the path, or write one with 'regenfs init' for "
                      "a new volume or 'regenfs import' for one that exists");
  }
  if (error) fail(path, "read the config", error.value());
  return real;
}

path real_path_of_new(const path& path) {
  if (!path.has_filename()) throw ConfigError(path, 0, "the config needs a file name; add one");
  std::error_code error;
  const auto folder = std::filesystem::canonical(("." / path).parent_path(), error);
  if (error) fail(path, "find the folder for the config", error.value());
  return folder / path.filename();
}

std::string read_file(const path& path) {
  struct stat status {};
  return read_all(open_regular(path, O_RDONLY, status), path);
}

void create_file(const path& path, std::string_view bytes) {
  UnpublishedFile(path, DEFFILEMODE).publish(bytes, /*may_replace=*/false);
}

void rewrite_file(const path& path, const std::function<std::string(std::string_view)>& change) {
  struct stat status {};
  const OwnedDescriptor original = open_locked(path, status);
  const std::string bytes = change(read_all(original, path));
  UnpublishedFile draft(path, S_IRUSR | S_IWUSR);
  draft.copy_ownership(original, status);
  draft.publish(bytes, /*may_replace=*/true);
}

void check_rewritable(const path& path, std::string_view bytes) {
  check_size(path, bytes.size());
  struct stat status {};
  const OwnedDescriptor original = open_regular(path, O_RDWR, status);
  UnpublishedFile(path, S_IRUSR | S_IWUSR).copy_ownership(original, status);
}

}  // namespace regenfs::config
