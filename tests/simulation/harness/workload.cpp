#include "tests/simulation/harness/workload.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <span>
#include <utility>

#include "fs/tree/inode_flags.h"

namespace regenfs::simulation {
namespace {

using volume::Volume;

constexpr std::size_t kMaxNames = 12;
constexpr std::uint64_t kMaxOffset = 40'000;
constexpr std::uint64_t kMaxWriteBytes = 60'000;

// Each method gives nothing if the tree has no place for its kind of change.
class Planner {
 public:
  Planner(const Files& files, SeededRandom& random, bool compressible)
      : files_(files), random_(random), compressible_(compressible) {}

  std::optional<FileChange> create() {
    const std::optional<std::string> path = new_path();
    if (!path) return {};
    volume::NewInode inode{.mode = S_IFREG | 0644};
    if (random_.one_in(6)) inode = {.mode = S_IFDIR | 0755};
    if (random_.one_in(10)) inode = {.mode = S_IFLNK | 0777, .link_target = *path + "-target"};
    files_[*path] = {inode.mode, random_.next(),
                     std::make_shared<Bytes>(inode.link_target.begin(), inode.link_target.end())};
    return change("create " + *path, [=](Volume& volume) {
      volume.create(inode_at(volume, parent_of(*path)), name_of(*path), inode);
    });
  }

  std::optional<FileChange> write() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    std::uint64_t offset =
        random_.one_in(2) ? std::min(size_of(*path), kMaxOffset) : random_.below(kMaxOffset);
    Bytes bytes = random_.bytes(random_.between(1, random_.one_in(2) ? 300 : kMaxWriteBytes));
    if (compressible_) shape_for_compression(size_of(*path), offset, bytes);
    put(*path, offset, bytes);
    return change(fmt::format("write {} {}+{}", *path, offset, bytes.size()),
                  [=](Volume& volume) { volume.write(inode_at(volume, *path), offset, bytes); });
  }

  std::optional<FileChange> truncate() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    const std::uint64_t size_bytes = random_.one_in(3) ? 0 : random_.below(kMaxOffset);
    edit_data(*path, [&](Bytes& data) { data.resize(size_bytes); });
    return change(fmt::format("truncate {} {}", *path, size_bytes),
                  [=](Volume& volume) { volume.truncate(inode_at(volume, *path), size_bytes); });
  }

  std::optional<FileChange> punch_hole() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path || size_of(*path) == 0) return {};
    const std::uint64_t offset = random_.below(size_of(*path));
    const std::uint64_t bytes = random_.between(1, size_of(*path) - offset);
    put(*path, offset, Bytes(bytes));
    return change(fmt::format("punch {} {}+{}", *path, offset, bytes), [=](Volume& volume) {
      volume.allocate(inode_at(volume, *path), offset, bytes, volume::AllocateMode::kPunchHole);
    });
  }

  std::optional<FileChange> copy_range() {
    const std::optional<std::string> from = existing(S_IFREG);
    const std::optional<std::string> to = existing(S_IFREG);
    if (!from || !to || same_file(*from, *to) || size_of(*from) == 0) return {};
    const std::uint64_t start = random_.below(size_of(*from));
    const std::uint64_t bytes = random_.between(1, std::min(size_of(*from) - start, kMaxOffset));
    const std::uint64_t offset = random_.below(kMaxOffset);
    put(*to, offset, ByteView(*files_.at(*from).data).subspan(start, bytes));
    return change(fmt::format("copy {} {}+{} to {} {}", *from, start, bytes, *to, offset),
                  [=](Volume& volume) {
                    volume.copy_range(inode_at(volume, *from), start, inode_at(volume, *to), offset,
                                      bytes);
                  });
  }

  std::optional<FileChange> link() {
    const std::optional<std::string> from = existing(S_IFREG);
    const std::optional<std::string> to = new_path();
    if (!from || !to) return {};
    files_[*to] = files_.at(*from);
    return change(fmt::format("link {} {}", *from, *to), [=](Volume& volume) {
      volume.link(inode_at(volume, *from), inode_at(volume, parent_of(*to)), name_of(*to));
    });
  }

  std::optional<FileChange> rename() {
    const std::optional<std::string> from = existing(S_IFREG);
    const std::optional<std::string> to = random_.one_in(2) ? new_path() : existing(S_IFREG);
    if (!from || !to || (files_.contains(*to) && same_file(*from, *to))) return {};
    files_[*to] = files_.at(*from);
    files_.erase(*from);
    return change(fmt::format("rename {} {}", *from, *to), [=](Volume& volume) {
      volume.rename(inode_at(volume, parent_of(*from)), name_of(*from),
                    inode_at(volume, parent_of(*to)), name_of(*to));
    });
  }

  std::optional<FileChange> remove() {
    if (files_.size() < kMaxNames / 3) return {};
    const std::string path = random_.pick(files_).first;
    const auto child = files_.lower_bound(path + "/");
    if (child != files_.end() && parent_of(child->first) == path) return {};
    const bool directory = S_ISDIR(files_.at(path).mode);
    const bool still_open = random_.one_in(6);
    files_.erase(path);
    return change((still_open ? "remove while open " : "remove ") + path, [=](Volume& volume) {
      const volume::InodeId parent = inode_at(volume, parent_of(path));
      if (still_open) volume.hold(inode_at(volume, path));
      if (directory) {
        volume.remove_directory(parent, name_of(path));
      } else {
        volume.unlink(parent, name_of(path));
      }
    });
  }

  std::optional<FileChange> set_note() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    const Bytes bytes = random_.bytes(random_.between(1, random_.one_in(4) ? 9000 : 40));
    const std::string note(bytes.begin(), bytes.end());
    edit(*path, [&](Node& node) { node.note = note; });
    return change("setxattr " + *path, [=](Volume& volume) {
      volume.set_xattr(inode_at(volume, *path), kNoteName, note);
    });
  }

  std::optional<FileChange> set_permissions() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    const auto permissions = static_cast<std::uint32_t>(random_.below(01000));
    edit(*path, [&](Node& node) { node.mode = S_IFREG | permissions; });
    return change("chmod " + *path, [=](Volume& volume) {
      volume.set_attributes(inode_at(volume, *path), {.permissions = permissions});
    });
  }

  std::optional<FileChange> flip_flag() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    const std::uint32_t flags = files_.at(*path).flags ^ tree::kNoDump;
    edit(*path, [&](Node& node) { node.flags = flags; });
    return change("chattr " + *path,
                  [=](Volume& volume) { volume.set_flags(inode_at(volume, *path), flags); });
  }

  std::optional<FileChange> name_an_unnamed_file() {
    const std::optional<std::string> path = new_path();
    if (!path) return {};
    const volume::NewInode inode{.mode = S_IFREG | 0600};
    const auto data = std::make_shared<Bytes>(random_.bytes(random_.between(1, kMaxOffset)));
    files_[*path] = {inode.mode, random_.next(), data};
    return change("write an unnamed file, and name it " + *path, [=](Volume& volume) {
      const volume::InodeId directory = inode_at(volume, parent_of(*path));
      const volume::InodeId file = volume.create_unnamed(directory, inode).inode;
      volume.write(file, 0, *data);
      volume.sync();
      volume.link(file, directory, name_of(*path));
      volume.release(file);
    });
  }

  std::optional<FileChange> rename_with_whiteout() {
    const std::optional<std::string> from = existing(S_IFREG);
    const std::optional<std::string> to = new_path();
    if (!from || !to) return {};
    files_[*to] = std::exchange(files_.at(*from), {S_IFCHR, random_.next()});
    return change(fmt::format("rename {} {} with a whiteout", *from, *to), [=](Volume& volume) {
      volume.rename(inode_at(volume, parent_of(*from)), name_of(*from),
                    inode_at(volume, parent_of(*to)), name_of(*to), volume::RenameMode::kReplace,
                    volume::NewInode{.mode = S_IFCHR});
    });
  }

  std::optional<FileChange> reserve() {
    const std::optional<std::string> path = existing(S_IFREG);
    if (!path) return {};
    const std::uint64_t offset = random_.below(kMaxOffset);
    const std::uint64_t bytes = random_.between(1, kMaxWriteBytes);
    return change(fmt::format("reserve {} {}+{}", *path, offset, bytes), [=](Volume& volume) {
      volume.allocate(inode_at(volume, *path), offset, bytes, volume::AllocateMode::kKeepSize);
    });
  }

  // The limit is never reached, so the model needs no account of its own.
  std::optional<FileChange> set_quota() {
    const std::string path = random_.one_in(2) ? existing(S_IFDIR).value_or("") : "";
    const bool removes = random_.one_in(4);
    return change((removes ? "remove the quota of " : "set a quota on ") + path + "/",
                  [=](Volume& volume) {
                    if (removes) return volume.set_quota(inode_at(volume, path), std::nullopt);
                    volume.set_quota(inode_at(volume, path), std::uint64_t{1} << 30);
                  });
  }

 private:
  FileChange change(std::string description, std::function<void(Volume&)> apply) {
    return {std::move(description), std::move(files_), std::move(apply)};
  }

  // Makes most of a write compress, and makes some go on a piece or cross to the next.
  void shape_for_compression(std::uint64_t size_bytes, std::uint64_t& offset, Bytes& bytes) {
    constexpr std::uint64_t kNearSecondPiece = 100'000;
    if (random_.one_in(2) && size_bytes < 2 * kNearSecondPiece) {
      offset = size_bytes;
      bytes = random_.bytes(4096 * random_.between(1, 8));
    } else if (random_.one_in(5)) {
      offset += kNearSecondPiece;
    }
    const std::size_t text_bytes = random_.one_in(4) ? random_.below(bytes.size()) : bytes.size();
    for (std::uint8_t& byte : std::span(bytes).first(text_bytes)) byte = 'a' + byte % 16;
  }

  std::optional<std::string> existing(std::uint32_t type) {
    std::vector<std::string> paths;
    for (const auto& [path, node] : files_) {
      if ((node.mode & S_IFMT) == type) paths.push_back(path);
    }
    if (paths.empty()) return {};
    return random_.pick(paths);
  }

  std::optional<std::string> new_path() {
    const std::string parent = random_.one_in(2) ? existing(S_IFDIR).value_or("") : "";
    std::string path = fmt::format("{}/f{}", parent, random_.below(2 * kMaxNames));
    if (files_.size() >= kMaxNames || files_.contains(path)) return {};
    return path;
  }

  std::uint64_t size_of(const std::string& path) const { return files_.at(path).data->size(); }
  bool same_file(const std::string& one, const std::string& other) const {
    return files_.at(one).identity == files_.at(other).identity;
  }

  void edit(const std::string& path, const std::function<void(Node&)>& how) {
    Node edited = files_.at(path);
    how(edited);
    for (auto& [name, node] : files_) {
      if (node.identity == edited.identity) node = edited;
    }
  }

  void edit_data(const std::string& path, const std::function<void(Bytes&)>& how) {
    const auto data = std::make_shared<Bytes>(*files_.at(path).data);
    how(*data);
    edit(path, [&](Node& node) { node.data = data; });
  }

  void put(const std::string& path, std::uint64_t offset, ByteView bytes) {
    edit_data(path, [&](Bytes& data) {
      data.resize(std::max(data.size(), offset + bytes.size()));
      std::ranges::copy(bytes, data.data() + offset);
    });
  }

  Files files_;
  SeededRandom& random_;
  bool compressible_;
};

using ChangeKind = std::optional<FileChange> (Planner::*)();

FileChange change_of_some_kind(std::span<const ChangeKind> kinds, const Files& files,
                               SeededRandom& random, bool compressible) {
  while (true) {
    Planner planner(files, random, compressible);
    if (std::optional<FileChange> change = (planner.*random.pick(kinds))())
      return std::move(*change);
  }
}

}  // namespace

FileChange random_change(const Files& files, SeededRandom& random, bool compressible) {
  static constexpr std::array kKinds = {
      &Planner::create, &Planner::create,     &Planner::create,         &Planner::write,
      &Planner::write,  &Planner::write,      &Planner::write,          &Planner::write,
      &Planner::write,  &Planner::write,      &Planner::truncate,       &Planner::punch_hole,
      &Planner::link,   &Planner::copy_range, &Planner::rename,         &Planner::remove,
      &Planner::remove, &Planner::set_note,   &Planner::set_permissions};
  return change_of_some_kind(kKinds, files, random, compressible);
}

FileChange random_rare_change(const Files& files, SeededRandom& random) {
  static constexpr std::array kKinds = {&Planner::flip_flag, &Planner::name_an_unnamed_file,
                                        &Planner::rename_with_whiteout, &Planner::reserve,
                                        &Planner::set_quota};
  return change_of_some_kind(kKinds, files, random, false);
}

}  // namespace regenfs::simulation
