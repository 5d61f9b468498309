#include "fs/cli/extract/extractor.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdio>
#include <cstring>

#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using member::Descriptor;
using volume::Attributes;

constexpr std::size_t kChunkBytes = std::size_t{1} << 20;
constexpr std::size_t kSalvageBytes = 4096;
constexpr std::string_view kDamagedEnding = ".damaged";

// Gives a damaged copy its other name, and says how that went. The first name may remain.
std::string set_aside(int directory, const std::string& name, std::string_view what) {
  const std::string aside =
      name.substr(0, NAME_MAX - kDamagedEnding.size()) + std::string(kDamagedEnding);
  // NFS cannot rename without replacing, and FAT cannot link.
  if (renameat2(directory, name.c_str(), directory, aside.c_str(), RENAME_NOREPLACE) == 0 ||
      (errno == EINVAL && linkat(directory, name.c_str(), directory, aside.c_str(), 0) == 0)) {
    return fmt::format("{} is in {}, with zeros for any lost bytes", what, printable(aside));
  }
  const int error = errno;
  return fmt::format("{} was NOT saved, as {} cannot be made: {}", what, printable(aside),
                     std::strerror(error));
}

void check_name(const std::string& name) {
  if (name.empty() || name == "." || name == ".." ||
      name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    throw std::runtime_error("no file can have this name");
  }
}

Descriptor open_in(const Descriptor& directory, const std::string& name, int flags) {
  Descriptor file(openat(directory.get(), name.c_str(), flags | O_NOFOLLOW | O_CLOEXEC, 0600));
  if (!file) throw_errno((flags & O_CREAT) != 0 ? "create it" : "open it");
  return file;
}

timespec as_timespec(volume::Timestamp time) { return {time.seconds, time.nanoseconds}; }

ino_t inode_at(const Descriptor& directory, const std::string& name) {
  struct stat status {};
  return fstatat(directory.get(), name.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0 ? status.st_ino
                                                                                   : 0;
}

}  // namespace

Extractor::Extractor(volume::Volume& files, const Descriptor& destination,
                     std::uint64_t expected_bytes, std::set<volume::InodeId> doubtful,
                     Console& console)
    : files_(files),
      destination_(destination),
      expected_bytes_(expected_bytes),
      doubtful_(std::move(doubtful)),
      console_(console),
      buffer_(kChunkBytes) {}

void Extractor::extract(volume::InodeId inode, const std::string& name) {
  copy(inode, name);
  while (!levels_.empty()) {
    Level& level = levels_.back();
    if (level.next == level.entries.size() || console_.cancelled()) {
      leave_directory();
    } else {
      const volume::DirectoryEntry entry = level.entries[level.next++];
      copy(entry.inode, entry.name);
    }
  }
}

void Extractor::copy(volume::InodeId inode, const std::string& name) {
  if (console_.cancelled()) return;
  const Place place{levels_.empty() ? destination_ : directory_, name,
                    levels_.empty() ? name : directory_path_ + '/' + name};
  try {
    check_name(place.name);
    const Attributes attributes = files_.attributes(inode);
    if (S_ISDIR(attributes.mode)) return enter_directory(attributes, place);
    if (!link_to_earlier_copy(inode, place)) {
      if (S_ISREG(attributes.mode)) {
        copy_file(attributes, place);
      } else {
        copy_special(attributes, place);
      }
      if (attributes.links > 1)
        linked_[inode] = {place.path, inode_at(place.directory, place.name), attributes.flags};
    }
    ++tally_.entries;
  } catch (const std::runtime_error& error) {
    note_failure(place.path, error);
  }
}

void Extractor::note_failure(const std::string& path, const std::exception& error) {
  ++tally_.failures;
  console_.tell(Severity::kError, fmt::format("{}: {}", printable(path), error.what()));
}

void Extractor::enter_directory(const Attributes& attributes, const Place& place) {
  if (ancestors_.contains(attributes.inode)) throw std::runtime_error("it lies within itself");
  std::vector<volume::DirectoryEntry> entries = files_.list(attributes.inode);
  if (mkdirat(place.directory.get(), place.name.c_str(), 0700) != 0) throw_errno("create it");
  Descriptor directory = open_in(place.directory, place.name, O_RDONLY | O_DIRECTORY);
  levels_.push_back({attributes, place.name, inode_at(directory, "."), std::move(entries)});
  ancestors_.insert(attributes.inode);
  directory_ = std::move(directory);
  directory_path_ = place.path;
}

void Extractor::leave_directory() {
  const Level level = std::move(levels_.back());
  levels_.pop_back();
  ancestors_.erase(level.attributes.inode);
  // Until it gets its attributes, a directory is this user's alone, so nobody else can move it.
  Descriptor parent;
  if (!levels_.empty()) {
    parent = directory_.open_at("..", O_RDONLY | O_DIRECTORY);
    if (!parent || inode_at(parent, ".") != levels_.back().copy_inode) {
      throw std::runtime_error(printable(directory_path_) + " was moved while it was being filled");
    }
  }
  try {
    copy_attributes(level.attributes, directory_,
                    {parent ? parent : destination_, level.name, directory_path_});
    ++tally_.entries;
  } catch (const std::runtime_error& error) {
    note_failure(directory_path_, error);
  }
  if (parent) directory_path_.resize(directory_path_.size() - level.name.size() - 1);
  directory_ = std::move(parent);
}

void Extractor::copy_file(const Attributes& attributes, const Place& place) {
  const int directory = place.directory.get();
  const Descriptor file = open_in(place.directory, place.name, O_WRONLY | O_CREAT | O_EXCL);
  // A copy that is not whole never keeps the file's name.
  try {
    if (const std::uint64_t lost_bytes = copy_data(attributes, file); lost_bytes > 0) {
      throw std::runtime_error(fmt::format("{} of it cannot be read; {}", format_bytes(lost_bytes),
                                           set_aside(directory, place.name, "the rest")));
    }
    if (doubtful_.contains(attributes.inode)) {
      throw std::runtime_error("some of its bytes may be those of an earlier version; " +
                               set_aside(directory, place.name, "the copy"));
    }
  } catch (const std::runtime_error&) {
    unlinkat(directory, place.name.c_str(), 0);
    throw;
  }
  copy_attributes(attributes, file, place);
}

std::uint64_t Extractor::copy_data(const Attributes& attributes, const Descriptor& file) {
  std::uint64_t lost_bytes = 0;
  std::uint64_t offset = 0;
  const std::map<std::uint64_t, std::uint64_t> given_up = files_.lost_ranges(attributes.inode);
  while (const std::optional<std::uint64_t> start = files_.seek_data(attributes.inode, offset)) {
    const std::uint64_t end =
        files_.seek_hole(attributes.inode, *start).value_or(attributes.size_bytes);
    for (offset = *start; offset < end;) {
      if (console_.cancelled()) throw std::runtime_error("interrupted, and so left out");
      const auto next_lost = given_up.lower_bound(offset);
      const std::uint64_t stop =
          next_lost == given_up.end() ? end : std::min(end, next_lost->first);
      if (stop == offset) {
        lost_bytes += next_lost->second - offset;
        offset = next_lost->second;
        continue;
      }
      const std::size_t bytes = std::min<std::uint64_t>(kChunkBytes, stop - offset);
      lost_bytes += copy_range(attributes.inode, offset, bytes, file);
      offset += bytes;
      console_.show({"extract", tally_.bytes, expected_bytes_});
    }
  }
  file.resize(attributes.size_bytes);
  return lost_bytes;
}

std::uint64_t Extractor::copy_range(volume::InodeId inode, std::uint64_t offset, std::size_t bytes,
                                    const Descriptor& file) {
  try {
    const ByteSpan chunk = std::span(buffer_).first(bytes);
    const ByteView got = chunk.first(files_.read(inode, offset, chunk));
    file.write_at(offset, std::array{got});
    tally_.bytes += got.size();
    return bytes - got.size();
  } catch (const store::StoreError&) {
    // Damage takes whole blocks of the log, which need not line up with those of the file.
    const bool all_lost =
        bytes <= kSalvageBytes && !can_read(inode, offset) && !can_read(inode, offset + bytes - 1);
    if (all_lost || bytes == 1) return bytes;
    const std::size_t half = bytes / 2;
    return copy_range(inode, offset, half, file) +
           copy_range(inode, offset + half, bytes - half, file);
  }
}

bool Extractor::can_read(volume::InodeId inode, std::uint64_t offset) {
  try {
    return files_.read(inode, offset, std::span(buffer_).first(1)) == 1;
  } catch (const store::StoreError&) {
    return false;
  }
}

void Extractor::copy_special(const Attributes& attributes, const Place& place) {
  const int directory = place.directory.get();
  const char* name = place.name.c_str();
  const int result =
      S_ISLNK(attributes.mode)
          ? symlinkat(files_.read_link(attributes.inode).c_str(), directory, name)
          : mknodat(directory, name, (attributes.mode & S_IFMT) | 0600, attributes.device);
  if (result != 0) throw_errno("create it");
  copy_attributes(attributes, open_in(place.directory, place.name, O_PATH), place);
}

bool Extractor::link_to_earlier_copy(volume::InodeId inode, const Place& place) {
  const auto earlier = linked_.find(inode);
  if (earlier == linked_.end()) return false;
  if (linkat(destination_.get(), earlier->second.path.c_str(), place.directory.get(),
             place.name.c_str(), 0) == 0) {
    // The directories on that path are their owners' by now.
    if (inode_at(place.directory, place.name) == earlier->second.inode) return true;
    unlinkat(place.directory.get(), place.name.c_str(), 0);
  }
  console_.warn(fmt::format("{}: copied, since it cannot be linked to {}", printable(place.path),
                            printable(earlier->second.path)));
  return false;
}

void Extractor::copy_attributes(const Attributes& attributes, const Descriptor& file,
                                const Place& place) {
  // Through this name a call reaches the descriptor's own inode, even that of a symbolic link.
  const std::string self = fmt::format("/proc/self/fd/{}", file.get());
  const auto complain = [&](const std::string& what) {
    const std::string cause = std::strerror(errno);
    console_.warn(fmt::format("{}: cannot set {}: {}", printable(place.path), what, cause));
  };
  mode_t permissions = attributes.mode & ALLPERMS;
  if (fchownat(file.get(), "", attributes.uid, attributes.gid, AT_EMPTY_PATH) != 0) {
    if (geteuid() == 0) complain("its owner");
    permissions &= ~(S_ISUID | S_ISGID);
  }
  for (const std::string& name : files_.list_xattrs(attributes.inode)) {
    const std::string value = files_.get_xattr(attributes.inode, name).value_or("");
    if (setxattr(self.c_str(), name.c_str(), value.data(), value.size(), 0) != 0) {
      complain("the attribute " + printable(name));
    }
  }
  if (!S_ISLNK(attributes.mode) && chmod(self.c_str(), permissions) != 0) complain("its mode");
  const std::array times = {as_timespec(attributes.accessed), as_timespec(attributes.modified)};
  if (utimensat(place.directory.get(), place.name.c_str(), times.data(), AT_SYMLINK_NOFOLLOW) !=
      0) {
    complain("its times");
  }
  if (S_ISDIR(attributes.mode) || attributes.links == 1) {
    copy_flags(attributes.flags, file, place.path);
  }
}

void Extractor::copy_flags(std::uint32_t flags, const Descriptor& file, const std::string& path) {
  if (flags == 0) return;
  std::uint32_t all = 0;  // With those that the destination gives every file.
  if (ioctl(file.get(), FS_IOC_GETFLAGS, &all) == 0) {
    all |= flags;
    if (ioctl(file.get(), FS_IOC_SETFLAGS, &all) == 0) return;
  }
  const std::string cause = std::strerror(errno);
  console_.warn(fmt::format("{}: cannot set its flags: {}", printable(path), cause));
}

void Extractor::finish() {
  for (const auto& [inode, first] : linked_) {
    if (first.flags == 0) continue;
    // The directories on that path are their owners' by now.
    const Descriptor file = destination_.open_at(first.path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    if (struct stat status{};
        file && fstat(file.get(), &status) == 0 && status.st_ino == first.inode) {
      copy_flags(first.flags, file, first.path);
    } else {
      console_.warn(printable(first.path) + ": cannot set its flags: it cannot be opened again");
    }
  }
}

}  // namespace regenfs::cli
