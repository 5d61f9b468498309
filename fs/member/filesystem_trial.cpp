#include "fs/member/filesystem_trial.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "fs/member/member_directory.h"
#include "fs/util/scope_exit.h"

namespace regenfs::member {
namespace {

namespace fs = std::filesystem;

void require(bool holds, const std::string& lack) {
  if (!holds) throw MemberError(MemberError::Kind::kIo, lack);
}

Descriptor open_file(const Descriptor& folder, const char* name, int flags) {
  Descriptor file = folder.open_at(name, flags);
  if (!file) throw_write_errno("open a file");
  return file;
}

void try_locking(const Descriptor& folder) {
  const Descriptor file = open_file(folder, "a", O_RDWR | O_CREAT);
  if (flock(file.get(), LOCK_EX | LOCK_NB) != 0) throw_errno("lock a file");
  struct stat opened {};
  struct stat named {};
  if (fstat(file.get(), &opened) != 0 || fstatat(folder.get(), "a", &named, 0) != 0) {
    throw_errno("examine a file");
  }
  require(opened.st_ino == named.st_ino, "a file does not keep its inode number");
  require(opened.st_nlink > 0, "a file that exists has a link count of 0");
}

void try_changing(const Descriptor& folder) {
  const Bytes first = {1, 2, 3, 4};
  const Bytes second = {9};
  open_file(folder, "b", O_WRONLY | O_CREAT).write_at(0, std::array{ByteView(first)});
  {
    const Descriptor file = open_file(folder, "b", O_WRONLY);
    file.write_at(1, std::array{ByteView(second)});
    file.resize(3);
    file.sync_data();
  }
  if (renameat(folder.get(), "b", folder.get(), "a") != 0) throw_write_errno("rename a file");
  folder.sync_directory();
  Bytes found(first.size());
  found.resize(open_file(folder, "a", O_RDONLY).read_at(0, found));
  require(found == Bytes{1, 9, 3}, "a file that is changed in place reads back wrong");
}

}  // namespace

void try_filesystem(const std::string& path) {
  std::error_code ignored;
  fs::path parent = path;
  while (parent.has_relative_path() && !fs::exists(parent, ignored)) parent = parent.parent_path();
  std::string name = parent / kTrialPrefix;
  name += "XXXXXX";
  if (mkdtemp(name.data()) == nullptr) return;
  const ScopeExit clean_up([&] { fs::remove_all(name, ignored); });
  const Descriptor folder = open_directory(name);
  try {
    if (!folder) throw_errno("open a directory");
    try_locking(folder);
    try_changing(folder);
  } catch (const MemberError& error) {
    if (error.kind() == MemberError::Kind::kNoSpace) return;
    throw MemberError(error.kind(),
                      std::string("its filesystem cannot hold a member: ") + error.what());
  }
}

}  // namespace regenfs::member
