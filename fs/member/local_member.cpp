#include "fs/member/local_member.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <map>
#include <mutex>

#include "fs/member/ballast.h"
#include "fs/member/member_directory.h"
#include "fs/util/io_counters.h"

namespace regenfs::member {
namespace {

using Kind = MemberError::Kind;
using SharedDescriptor = std::shared_ptr<const Descriptor>;

constexpr std::size_t kMaxWriteDescriptors = 4;
// Writes this large are pushed to the disk at once, and wait for those this far behind them. That
// keeps a sync short enough for its deadline.
constexpr std::size_t kPushedWriteBytes = std::size_t{256} << 10;
constexpr std::uint64_t kWriteBehindBytes = std::uint64_t{32} << 20;

// How many shards one member keeps open for reading. Only those can be read without a change of
// threads. The 64 members of the widest reshape take half of what the process may open.
std::size_t max_read_descriptors() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return std::clamp<rlim_t>(limit.rlim_cur / 128, 16, 512);
}

// mutex_ is never held during I/O, so that read_now() cannot be stuck behind a hung disk.
// write_mutex_ is held throughout every change, and is taken first.
class LocalMember final : public Member {
 public:
  LocalMember(std::string path, std::optional<std::int64_t> filesystem_type,
              std::shared_ptr<VolumeOwner> owner)
      : path_(std::move(path)),
        lock_path_(path_ + "/" + kLockName),
        given_type_(filesystem_type),
        volume_owner_(owner ? std::move(owner) : std::make_shared<VolumeOwner>()) {}

  Traits traits() const override { return {.instant = instant_}; }

  Probe probe() override {
    const std::shared_ptr<const Hold> held = hold_if_any();
    return held ? probe_directory(held->directory) : probe_path(path_);
  }

  void create() override { create_member_directory(path_, volume_owner_->get()); }

  bool try_lock(bool exclusive) override {
    unlock();
    auto held = std::make_shared<Hold>();
    held->directory = open_directory(path_);
    if (!held->directory) throw_errno("open the directory", Kind::kGone);
    if (probe_directory(held->directory).contents != Probe::Contents::kMember) throw gone();
    held->owner = FileOwner::of_member(held->directory);
    volume_owner_->note(held->owner);
    held->lock = held->directory.open_at(kLockName, O_RDWR | O_CREAT);
    if (held->lock) held->owner.take(held->lock);
    if (!held->lock && (errno == EROFS || errno == EACCES || errno == ENOSPC)) {
      held->lock = held->directory.open_at(kLockName, O_RDONLY);
    }
    // A read-only copy of a member may lack the file, and nobody can write to that copy.
    if (!held->lock && errno != ENOENT) throw_errno("open the lock file");
    if (held->lock && flock(held->lock.get(), (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
      if (errno == EWOULDBLOCK) return false;
      throw_errno("lock the directory");
    }
    if (fstat((held->lock ? held->lock : held->directory).get(), &held->anchor) != 0) {
      throw_errno("examine the lock file");
    }
    struct statfs filesystem {};
    fstatfs(held->directory.get(), &filesystem);
    const std::int64_t type = given_type_.value_or(filesystem.f_type);
    instant_ = type == TMPFS_MAGIC || type == RAMFS_MAGIC;
    on_nfs_ = type == NFS_SUPER_MAGIC;
    const std::lock_guard lock(mutex_);
    hold_ = std::move(held);
    max_readers_ = max_read_descriptors();
    return true;
  }

  void unlock() override {
    const std::lock_guard writing(write_mutex_);
    written_.clear();
    labels_flushed_ = false;
    std::shared_ptr<const Hold> held;
    std::map<ShardId, Reader> readers;
    SharedDescriptor shards;
    const std::lock_guard lock(mutex_);
    held.swap(hold_);
    readers.swap(readers_);
    shards.swap(shards_);
  }

  void check() override {
    const std::shared_ptr<const Hold> held = hold();
    struct stat now {};
    if (stat((held->lock ? lock_path_ : path_).c_str(), &now) != 0) {
      if (errno != ENOENT && errno != ENOTDIR) throw_errno("reach the directory", Kind::kGone);
      throw gone();
    }
    if (now.st_dev != held->anchor.st_dev || now.st_ino != held->anchor.st_ino) throw gone();
  }

  Capacity capacity() override {
    const std::shared_ptr<const Hold> held = hold();
    Capacity capacity = capacity_of(held->directory);
    capacity.free_bytes += Ballast(held->lock).bytes();
    return capacity;
  }

  void write_label(int copy, ByteView bytes) override {
    const std::lock_guard writing(write_mutex_);
    check();
    const std::shared_ptr<const Hold> held = hold();
    const Descriptor& directory = held->directory;
    if (!labels_flushed_) {
      // A process that was killed may have left the other copy in the page cache only.
      if (const Descriptor other = directory.open_at(label_name(1 - copy), O_RDONLY))
        other.sync_data();
      directory.sync_directory();
      labels_flushed_ = true;
    }
    Descriptor file = directory.open_at(label_name(copy), O_WRONLY);
    const bool is_new = !file && errno == ENOENT;
    if (is_new) file = directory.open_at(label_name(copy), O_WRONLY | O_CREAT);
    if (!file) throw_write_errno("open the label");
    if (is_new) held->owner.take(file);
    {
      IoTimer timer(io_counters(), IoKind::kWrite);
      with_room([&] { file.write_at(0, {&bytes, 1}); });
      timer.add_bytes(bytes.size());
    }
    const IoTimer syncing(io_counters(), IoKind::kSync);
    if (lseek(file.get(), 0, SEEK_END) != std::ssize(bytes)) file.resize(bytes.size());
    try {
      file.sync_data();
    } catch (const MemberError&) {
      // The cache must not show a good copy, or the next writer would overwrite the other first.
      posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
      throw;
    }
    if (is_new) directory.sync_directory();
  }

  std::vector<ShardSize> list_shards(bool sizes) override {
    std::vector<ShardSize> found;
    const SharedDescriptor folder = shards(false);
    if (!folder) return found;
    for (const std::string& name : folder->list()) {
      note_progress();
      const std::optional<ShardId> shard = parse_shard_name(name);
      struct stat status {};
      // One that cannot be examined is listed as empty, so that reading it tells what is wrong.
      if (shard &&
          (!sizes || fstatat(folder->get(), name.c_str(), &status, 0) == 0 || errno != ENOENT)) {
        found.push_back({*shard, static_cast<std::uint64_t>(status.st_size)});
      }
    }
    return found;
  }

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    return timer.add_bytes(reader(shard)->read_at(offset, out));
  }

  bool read_now(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    if (always_waits_) return false;
    const SharedDescriptor file = open_reader_if_any(shard);
    if (!file) return false;
    const iovec vector{out.data(), out.size()};
    IoTimer timer(io_counters(), IoKind::kRead);
    const ssize_t bytes =
        preadv2(file->get(), &vector, 1, static_cast<off_t>(offset), instant_ ? 0 : RWF_NOWAIT);
    if (bytes < 0 && errno == EOPNOTSUPP) always_waits_ = true;
    const bool whole = bytes == static_cast<ssize_t>(out.size());
    timer.add_bytes(out.size());
    if (!whole) timer.cancel();
    return whole;
  }

  void flush_shard(ShardId shard) override {
    forget_reader(shard);  // It may be of a file that someone has deleted since.
    const SharedDescriptor file = reader(shard);
    const int error = fdatasync(file->get()) == 0 ? 0 : errno;
    // Above all after a failure, when the cache holds what the disk does not.
    posix_fadvise(file->get(), 0, 0, POSIX_FADV_DONTNEED);
    if (errno = error; error != 0 && error != EROFS && error != EINVAL) throw_errno("sync");
    if (const SharedDescriptor folder = shards(false)) folder->sync_directory();
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    const std::lock_guard writing(write_mutex_);
    IoTimer timer(io_counters(), IoKind::kWrite);
    with_room([&] { writer(shard).write_at(offset, pieces); });
    std::size_t bytes = 0;
    for (const ByteView piece : pieces) bytes += timer.add_bytes(piece.size());
    if (!instant_ && bytes >= kPushedWriteBytes) push(writer(shard), offset, bytes);
  }

  void resize(ShardId shard, std::uint64_t bytes) override {
    const std::lock_guard writing(write_mutex_);
    writer(shard).resize(bytes);
  }

  void remove(ShardId shard) override {
    const std::lock_guard writing(write_mutex_);
    written_.erase(shard);
    const SharedDescriptor folder = shards(false);
    if (!folder) return;
    if (unlinkat(folder->get(), shard_name(shard).c_str(), 0) != 0 && errno != ENOENT) {
      throw_errno("delete a shard");
    }
    forget_reader(shard);
    names_changed_ = true;
  }

  void rename(ShardId from, ShardId to) override {
    const std::lock_guard writing(write_mutex_);
    check();
    const SharedDescriptor folder = shards(false);
    const std::string name = shard_name(from);
    with_room([&] {
      if (folder &&
          renameat(folder->get(), name.c_str(), folder->get(), shard_name(to).c_str()) == 0) {
        return;
      }
      if (folder && errno != ENOENT) throw_write_errno("rename shard " + name);
      throw MemberError(Kind::kNoShard, "shard " + name + " is missing");
    });
    // The descriptor follows the file, so that sync() still covers what was written through it.
    auto written = written_.extract(from);
    written_.erase(to);
    if (written) written_.emplace(to, std::move(written.mapped()));
    forget_reader(from);
    forget_reader(to);
    names_changed_ = true;
  }

  void sync() override {
    const std::lock_guard writing(write_mutex_);
    const IoTimer timer(io_counters(), IoKind::kSync);
    sync_files();
    if (names_changed_) {
      if (const SharedDescriptor folder = shards(false)) {
        folder->sync_directory();
        if (!on_nfs_) Ballast(hold()->lock).adjust(census_.stored_bytes(*folder));
      }
      names_changed_ = false;
    }
    check();
  }

 private:
  struct Hold {
    Descriptor directory;
    Descriptor lock;
    FileOwner owner;
    struct stat anchor {};  // Of the lock file; the open descriptor keeps its number from reuse.
  };

  struct Reader {
    SharedDescriptor file;
    std::uint64_t last_use = 0;
  };

  struct Written {
    Descriptor file;
    bool dirty = false;
  };

  static MemberError gone() { return {Kind::kGone, "its directory was deleted, emptied or moved"}; }

  static void push(const Descriptor& file, std::uint64_t offset, std::size_t bytes) {
    const auto flush = [&](std::uint64_t from, std::uint64_t length, unsigned flags) {
      // A write error that this reports is not reported again by fdatasync.
      if (sync_file_range(file.get(), static_cast<off_t>(from), static_cast<off_t>(length),
                          flags) != 0 &&
          errno != ENOSYS && errno != EINVAL && errno != EOPNOTSUPP) {
        throw_errno("write to the disk");
      }
    };
    flush(offset, bytes, SYNC_FILE_RANGE_WRITE);
    if (offset > kWriteBehindBytes) {
      flush(0, offset - kWriteBehindBytes, SYNC_FILE_RANGE_WAIT_BEFORE);
    }
  }

  // Tries again without the ballast if the disk is full.
  template <typename Change>
  void with_room(const Change& change) {
    try {
      change();
    } catch (const MemberError& error) {
      if (error.kind() != Kind::kNoSpace) throw;
      // There the error may be that of an earlier write, which is lost and is reported only once.
      if (on_nfs_) throw MemberError(Kind::kIo, error.what());
      if (!Ballast(hold()->lock).release()) throw;
      change();
    }
  }

  std::shared_ptr<const Hold> hold_if_any() {
    const std::lock_guard lock(mutex_);
    return hold_;
  }

  std::shared_ptr<const Hold> hold() {
    std::shared_ptr<const Hold> held = hold_if_any();
    if (!held) throw MemberError(Kind::kGone, "it is not locked");
    return held;
  }

  // Null if there is no such folder, unless `make`.
  SharedDescriptor shards(bool make) {
    {
      const std::lock_guard lock(mutex_);
      if (shards_) return shards_;
    }
    const std::shared_ptr<const Hold> held = hold();
    Descriptor folder = held->directory.open_at(kShardsName, O_RDONLY | O_DIRECTORY);
    if (!folder && errno == ENOENT) {
      if (!make) return nullptr;
      if (mkdirat(held->directory.get(), kShardsName, 0700) != 0) throw_errno("create shards/");
      held->directory.sync_directory();
      folder = held->directory.open_at(kShardsName, O_RDONLY | O_DIRECTORY);
      if (folder) held->owner.take(folder);
    }
    if (!folder) throw_errno("open shards/");
    auto shared = std::make_shared<const Descriptor>(std::move(folder));
    const std::lock_guard lock(mutex_);
    if (!shards_) shards_ = shared;
    return shards_;
  }

  SharedDescriptor open_reader_if_any(ShardId shard) {
    const std::lock_guard lock(mutex_);
    const auto found = readers_.find(shard);
    if (found == readers_.end()) return nullptr;
    found->second.last_use = ++uses_;
    return found->second.file;
  }

  SharedDescriptor reader(ShardId shard) {
    if (SharedDescriptor file = open_reader_if_any(shard)) return file;
    const std::uint64_t forgotten = forgotten_;
    const SharedDescriptor folder = shards(false);
    Descriptor opened = folder ? folder->open_at(shard_name(shard), O_RDONLY) : Descriptor();
    if (!opened) {
      if (folder && errno != ENOENT) throw_errno("open shard " + shard_name(shard));
      check();
      throw MemberError(Kind::kNoShard, "shard " + shard_name(shard) + " is missing");
    }
    fcntl(opened.get(), F_SETFL, O_NOATIME);
    // The store does its own read-ahead; the kernel's would fetch the symbols that repair skips.
    posix_fadvise(opened.get(), 0, 0, POSIX_FADV_RANDOM);
    auto file = std::make_shared<const Descriptor>(std::move(opened));
    SharedDescriptor evicted;
    const std::lock_guard lock(mutex_);
    if (forgotten != forgotten_) return file;  // Keeping it might pin a deleted file's space.
    if (readers_.size() >= max_readers_) {
      const auto oldest = std::ranges::min_element(
          readers_, {}, [](const auto& entry) { return entry.second.last_use; });
      evicted = std::move(oldest->second.file);
      readers_.erase(oldest);
    }
    readers_.try_emplace(shard, Reader{file, ++uses_});
    return file;
  }

  void forget_reader(ShardId shard) {
    std::map<ShardId, Reader>::node_type closed_after_unlocking;
    const std::lock_guard lock(mutex_);
    closed_after_unlocking = readers_.extract(shard);
    ++forgotten_;
  }

  // A descriptor stays open until it is synced, because only so is it told of write errors.
  const Descriptor& writer(ShardId shard) {
    auto found = written_.find(shard);
    if (found == written_.end()) {
      if (written_.size() >= kMaxWriteDescriptors) sync_files();
      check();
      Descriptor file = shards(true)->open_at(shard_name(shard), O_WRONLY | O_CREAT);
      if (!file && errno == ENOENT) throw gone();
      if (!file) throw_write_errno("create shard " + shard_name(shard));
      hold()->owner.take(file);
      forget_reader(shard);
      names_changed_ = true;
      found = written_.emplace(shard, Written{std::move(file)}).first;
    }
    found->second.dirty = true;
    return found->second.file;
  }

  // Keeps only the newest shard open, which is the one that is appended to.
  void sync_files() {
    for (auto& [shard, written] : written_) {
      if (!written.dirty) continue;
      written.file.sync_data();
      written.dirty = false;
      struct stat status {};
      if (fstat(written.file.get(), &status) != 0) throw_errno("examine a shard");
      if (status.st_nlink == 0) {
        check();
        throw MemberError(Kind::kGone, "shard " + shard_name(shard) + " was deleted while in use");
      }
    }
    if (written_.size() <= 1) return;
    auto newest = written_.extract(std::ranges::max_element(
        written_, {}, [](const auto& entry) { return segment_of(entry.first); }));
    written_.clear();
    written_.insert(std::move(newest));
  }

  const std::string path_;
  const std::string lock_path_;
  const std::optional<std::int64_t> given_type_;
  const std::shared_ptr<VolumeOwner> volume_owner_;
  std::atomic<bool> instant_ = false;
  std::atomic<bool> on_nfs_ = false;
  std::atomic<bool> always_waits_ = false;  // Its filesystem has refused RWF_NOWAIT.

  std::mutex write_mutex_;
  std::map<ShardId, Written> written_;
  bool names_changed_ = true;  // At first, by a process that was killed before it could sync.
  ShardCensus census_;
  bool labels_flushed_ = false;

  std::mutex mutex_;
  std::shared_ptr<const Hold> hold_;
  SharedDescriptor shards_;
  std::map<ShardId, Reader> readers_;
  std::size_t max_readers_ = 1;
  std::uint64_t uses_ = 0;
  std::atomic<std::uint64_t> forgotten_ = 0;
};

}  // namespace

std::shared_ptr<Member> make_owned_local_member(const std::string& path,
                                                std::shared_ptr<VolumeOwner> owner) {
  return std::make_shared<LocalMember>(path, std::nullopt, std::move(owner));
}

std::shared_ptr<Member> make_local_member_as_on(std::int64_t filesystem_type,
                                                const std::string& path) {
  return std::make_shared<LocalMember>(path, filesystem_type, nullptr);
}

}  // namespace regenfs::member
