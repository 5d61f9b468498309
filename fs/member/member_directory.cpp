#include "fs/member/member_directory.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <filesystem>

#include "config/text.h"
#include "fs/member/filesystem_trial.h"
#include "fs/member/shared_space.h"

namespace regenfs::member {
namespace {

namespace fs = std::filesystem;

constexpr const char* kTemporarySuffix = ".tmp";

// What filesystems, NAS boxes and desktops leave on any disk that they see, in lower case.
constexpr std::array kSystemNames = {"lost+found",
                                     ".zfs",
                                     ".snapshot",
                                     ".snapshots",
                                     "aquota.user",
                                     "aquota.group",
                                     "@eadir",
                                     "#recycle",
                                     "#snapshot",
                                     "@recycle",
                                     "@recently-snapshot",
                                     ".@__thumb",
                                     ".ds_store",
                                     ".spotlight-v100",
                                     ".fseventsd",
                                     ".trashes",
                                     ".temporaryitems",
                                     "system volume information",
                                     "$recycle.bin",
                                     "thumbs.db",
                                     "desktop.ini",
                                     ".directory",
                                     ".trash"};

bool is_left_by_a_system(const std::string& name) {
  const std::string lower = config::lower_case(name);
  return std::ranges::count(kSystemNames, lower) > 0 || lower.starts_with("._") ||
         lower.starts_with(".trash-") || name.starts_with(kTrialPrefix);
}

// Tells hosts apart, and is the same whether a directory is reached locally or through ssh.
const std::string& host_identity() {
  static const std::string kIdentity = [] {
    std::array<char, 64> text{};
    const Descriptor file(open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC));
    if (!file || read(file.get(), text.data(), 36) <= 0) gethostname(text.data(), text.size() - 1);
    return std::string(text.data());
  }();
  return kIdentity;
}

struct stat stat_of(const Descriptor& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) throw_errno("examine the directory");
  return status;
}

std::string identity_of(const Descriptor& directory) {
  const struct stat status = stat_of(directory);
  return fmt::format("{}:{}:{}", host_identity(), status.st_dev, status.st_ino);
}

// Where `path` leads, through symbolic links whose targets do not exist.
fs::path follow(const fs::path& path, int links_left = 40) {
  std::error_code ignored;
  if (!path.has_relative_path() || fs::exists(path, ignored)) return path;
  fs::path parent = follow(path.parent_path(), links_left);
  if (!path.has_filename()) return parent;
  const fs::path target = fs::read_symlink(parent / path.filename(), ignored);
  if (target.empty() || links_left == 0) return parent / path.filename();
  return follow(parent / target, links_left - 1);
}

Bytes read_label(const Descriptor& directory, int copy) {
  try {
    const Descriptor file = directory.open_at(label_name(copy), O_RDONLY);
    if (!file && (errno == EACCES || errno == EMFILE || errno == ENFILE)) {
      throw_errno("read the label", MemberError::Kind::kUnreachable);
    }
    if (!file) return {};
    Bytes bytes(std::min<std::uint64_t>(stat_of(file).st_size, kMaxLabelBytes));
    bytes.resize(file.read_at(0, bytes));
    return bytes;
  } catch (const MemberError& error) {
    if (error.fatal()) throw;
    return {};
  }
}

Descriptor make_directories(const fs::path& path, FileOwner owner) {
  Descriptor directory = open_directory(path);
  if (directory) return directory;
  if (errno != ENOENT || !path.has_relative_path()) throw_errno("open " + path.string());
  const Descriptor parent = make_directories(path.parent_path(), owner);
  if (mkdir(path.c_str(), 0755) != 0 && errno != EEXIST) throw_errno("create " + path.string());
  parent.sync_directory();
  directory = parent.open_at(path.filename(), O_RDONLY | O_DIRECTORY);
  if (!directory) throw_errno("open " + path.string());
  owner.take(directory);
  return directory;
}

}  // namespace

std::string label_name(int copy) { return fmt::format("label.{}", copy); }

std::string shard_name(ShardId shard) {
  const std::optional<int> slot = slot_in_name(shard);
  if (!slot) return fmt::format("{:016x}.shard", shard);
  return fmt::format("{:016x}.{}.shard{}", segment_of(shard), *slot,
                     is_temporary(shard) ? kTemporarySuffix : "");
}

std::optional<ShardId> parse_shard_name(std::string_view name) {
  ShardId shard = 0;
  const char* const end = name.data() + name.size();
  const char* const dot = std::from_chars(name.data(), end, shard, 16).ptr;
  if (int slot = -1; dot != end && std::from_chars(dot + 1, end, slot).ec == std::errc()) {
    if (slot < 0 || slot >= kMaxSlots || !can_name_slots(shard)) return std::nullopt;
    shard = name.ends_with(kTemporarySuffix) ? temporary_shard(shard, slot)
                                             : slotted_shard(shard, slot);
  }
  if (name != shard_name(shard)) return std::nullopt;
  return shard;
}

Descriptor open_directory(const std::string& path) {
  return Descriptor(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

Capacity capacity_of(const Descriptor& directory) {
  struct statvfs space {};
  if (fstatvfs(directory.get(), &space) != 0) throw_errno("get the free space");
  const std::string disks = space_of(directory);
  const Descriptor root(open("/", O_PATH | O_CLOEXEC));
  Capacity capacity{.total_bytes = std::uint64_t{space.f_blocks} * space.f_frsize,
                    .free_bytes = std::uint64_t{space.f_bavail} * space.f_frsize,
                    .filesystem = fmt::format("{}:{}", host_identity(), disks),
                    .root_filesystem = root && space_of(root) == disks};
  // A filesystem without a limit, such as ramfs, reports no size at all.
  if (space.f_blocks == 0) capacity.total_bytes = capacity.free_bytes = std::uint64_t{1} << 40;
  return capacity;
}

Probe probe_directory(const Descriptor& directory) {
  Probe probe{.identity = identity_of(directory), .capacity = capacity_of(directory)};
  bool labelled = false;
  bool ours = false;
  bool others = false;
  for (const std::string& name : directory.list()) {
    if (name == label_name(0) || name == label_name(1)) {
      labelled = true;
    } else if (name == kLockName || name == kShardsName) {
      ours = true;
    } else if (!is_left_by_a_system(name)) {
      others = true;
    }
  }
  if (labelled || (ours && !others)) {
    probe.contents = Probe::Contents::kMember;
    for (int copy = 0; copy < kLabelCopies; ++copy) {
      probe.labels[copy] = read_label(directory, copy);
    }
  } else {
    probe.contents = others ? Probe::Contents::kOther : Probe::Contents::kEmpty;
  }
  return probe;
}

Probe probe_path(const std::string& path) {
  if (const Descriptor directory = open_directory(path)) return probe_directory(directory);
  if (errno == ENOTDIR) return {.contents = Probe::Contents::kOther, .identity = path};
  if (errno != ENOENT) throw_errno("open the directory");
  std::string missing;
  for (fs::path place = follow(path); place.has_relative_path();) {
    missing.insert(0, "/" + place.filename().string());
    place = place.parent_path();
    if (const Descriptor ancestor = open_directory(place)) {
      return {.identity = identity_of(ancestor) + missing, .capacity = capacity_of(ancestor)};
    }
  }
  return {.identity = path};
}

void create_member_directory(const std::string& path, FileOwner owner) {
  try_filesystem(follow(path));
  const Descriptor directory = make_directories(follow(path), owner);
  if (mkdirat(directory.get(), kShardsName, 0700) != 0 && errno != EEXIST) {
    throw_write_errno("write in the directory");
  }
  const Descriptor lock = directory.open_at(kLockName, O_RDWR | O_CREAT);
  if (!lock) throw_write_errno("create the lock file");
  owner.take(lock);
  owner.take(directory.open_at(kShardsName, O_RDONLY | O_DIRECTORY));
  owner.take(directory);
  directory.sync_directory();
}

}  // namespace regenfs::member
