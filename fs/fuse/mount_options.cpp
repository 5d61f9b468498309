#include "fs/fuse/mount_options.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <string_view>
#include <system_error>

namespace regenfs::fuse {
namespace {

using namespace std::string_view_literals;

constexpr const char* kDevice = "/dev/fuse";

// A name that ends in '=' or '-' stands for every option that starts with it.
constexpr std::array kPassedOn = {"suid"sv,     "nosuid"sv,      "dev"sv,         "nodev"sv,
                                  "exec"sv,     "noexec"sv,      "sync"sv,        "async"sv,
                                  "dirsync"sv,  "allow_other"sv, "allow_root"sv,  "auto_unmount"sv,
                                  "context="sv, "fscontext="sv,  "defcontext="sv, "rootcontext="sv};
// These are for mount(8) and systemd, or always in force, or never.
constexpr std::array kIgnored = {"defaults"sv,   "auto"sv,
                                 "noauto"sv,     "nofail"sv,
                                 "_netdev"sv,    "user"sv,
                                 "user="sv,      "users"sv,
                                 "nouser"sv,     "owner"sv,
                                 "group"sv,      "comment="sv,
                                 "x-"sv,         "X-"sv,
                                 "silent"sv,     "loud"sv,
                                 "nonempty"sv,   "default_permissions"sv,
                                 "acl"sv,        "user_xattr"sv,
                                 "norelatime"sv, "nostrictatime"sv,
                                 "lazytime"sv,   "nolazytime"sv,
                                 "iversion"sv,   "noiversion"sv};

std::optional<volume::AccessTimes> access_times_of(std::string_view option) {
  if (option == "noatime") return volume::AccessTimes::kNever;
  if (option == "relatime" || option == "atime") return volume::AccessTimes::kRelative;
  if (option == "strictatime") return volume::AccessTimes::kAlways;
  return std::nullopt;
}

bool listed(std::span<const std::string_view> names, std::string_view option) {
  return std::ranges::any_of(names, [&](std::string_view name) {
    return name.ends_with('=') || name.ends_with('-') ? option.starts_with(name) : option == name;
  });
}

[[noreturn]] void refuse(const std::string& message) {
  throw MountError(MountError::Kind::kUsage, message);
}

void check_mount_point(const std::string& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) == 0) {
    if (!S_ISDIR(status.st_mode)) refuse(fmt::format("mount point {} is not a directory", path));
    return;
  }
  const int error = errno;
  if (error == ENOENT) {
    refuse(fmt::format("mount point {} does not exist; create it with mkdir", path));
  }
  if (error == ENOTCONN) {
    refuse(fmt::format(
        "mount point {0} holds a mount whose program has ended; run 'fusermount3 -u {0}' first",
        path));
  }
  refuse(
      fmt::format("cannot use mount point {}: {}", path, std::generic_category().message(error)));
}

void check_device() {
  const int device = open(kDevice, O_RDWR | O_CLOEXEC);
  if (device >= 0) {
    close(device);
    return;
  }
  const int error = errno;
  throw MountError(
      MountError::Kind::kFailed,
      fmt::format("cannot open the FUSE device {}: {}; {}. 'regenfs extract' copies files out "
                  "without it",
                  kDevice, std::generic_category().message(error),
                  error == EACCES ? "give this user read and write access to it"
                                  : "run 'modprobe fuse', or pass the device to the container"));
}

}  // namespace

std::vector<std::string> split_mount_options(std::span<const std::string> lists) {
  std::vector<std::string> options;
  for (const std::string& list : lists) {
    options.emplace_back();
    bool quoted = false;
    for (std::size_t at = 0; at < list.size(); ++at) {
      if (list[at] == '"') quoted = !quoted;
      if (list[at] == ',' && !quoted) {
        options.emplace_back();
        continue;
      }
      if (list.compare(at, 2, "\\,") == 0) ++at;
      options.back() += list[at];
    }
  }
  std::erase(options, "");
  return options;
}

MountOptions parse_mount_options(std::span<const std::string> given, bool sloppy) {
  MountOptions options;
  std::optional<volume::AccessTimes> times;
  bool skips_directories = false;
  for (const std::string& option : given) {
    if (option == "ro" || option == "rw") {
      options.read_only = option == "ro";
    } else if (option == "direct_io") {
      options.direct_io = true;
    } else if (access_times_of(option)) {
      times = access_times_of(option);
    } else if (option == "nodiratime" || option == "diratime") {
      skips_directories = option == "nodiratime";
    } else if (listed(kPassedOn, option)) {
      options.for_libfuse.push_back(option);
    } else if (!sloppy && !listed(kIgnored, option)) {
      refuse(
          fmt::format("unknown mount option '{}'; the usual ones are ro, allow_other, "
                      "allow_root, auto_unmount, relatime, noexec, suid, dev and sync",
                      option));
    }
  }
  if (times || skips_directories) {
    // To leave directories out is to ask for the access times of files.
    const volume::AccessTimes of_files = times.value_or(volume::AccessTimes::kRelative);
    options.access_policy = {of_files, skips_directories ? volume::AccessTimes::kNever : of_files};
  }
  if (std::ranges::count(options.for_libfuse, "allow_other") > 0 &&
      std::ranges::count(options.for_libfuse, "allow_root") > 0) {
    refuse("the mount options allow_other and allow_root exclude each other; give one of them");
  }
  return options;
}

void check_mountable(const std::filesystem::path& mount_point) {
  check_mount_point(mount_point.string());
  check_device();
}

}  // namespace regenfs::fuse
