// Seeded histories of every operation. A snapshot's model is the text of the tree as it was.
#include <cstdlib>
#include <random>
#include <set>
#include <thread>
#include <utility>

#include "fs/transfer/diff.h"
#include "fs/volume/acl.h"
#include "tests/support/sample_text.h"
#include "tests/support/streams.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

constexpr int kSeedsByDefault = 3;

class SnapshotModel : public SnapshotTest, public testing::WithParamInterface<int> {
 protected:
  SnapshotModel()
      : SnapshotTest(
            {.segment_bytes = 256 * kKiB, .frame_bytes = 64 * kKiB, .padding_bytes = 512}) {}

  void live(int steps) {
    for (int step = 0; step < steps && !HasFailure(); ++step) {
      SCOPED_TRACE(fmt::format("seed {}, step {}", GetParam(), step));
      maybe_reopen();
      change_files(below(12));
      take_step();
      if (below(4) == 0) verify();
      if (below(3) == 0 && !models_.empty()) send_to_copy(any_snapshot());
      if (below(3) == 0 && !models_.empty()) verify_diff(any_snapshot());
    }
    verify();
    for (const auto& [name, text] : models_) snapshots().remove({name});
    models_.clear();
    EXPECT_EQ(snapshots().space().held_bytes, 0U);
  }

  std::map<std::string, int> done;

 private:
  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }
  std::string any_snapshot() {
    return std::next(models_.begin(), static_cast<std::ptrdiff_t>(below(models_.size())))->first;
  }

  bool compresses() const { return GetParam() % 3 != 0; }
  int some_level() { return compresses() ? static_cast<int>(below(4)) : 0; }
  std::string some_bytes(std::uint64_t bytes) {
    if (below(3) == 0) return test::random_bytes(bytes, random_());
    return text_.substr(below(text_.size() - bytes), bytes);
  }

  void crash_and_let_go() {
    held_.clear();
    crash({.background = false, .compression_level = some_level()});
  }
  // With no page in memory, the next operations are undone and begun again, at each page they need.
  void maybe_reopen() {
    if (below(held_.empty() ? 3 : 12) != 0) return;
    volume->sync();
    crash_and_let_go();
  }

  void take_step() {
    const std::uint64_t draw = below(20);
    if (models_.empty() || (draw < 7 && models_.size() < 6)) {
      const std::string name = fmt::format("s{}", ++names_);
      maybe_reopen();
      snapshots().create(name);
      models_[name] = text_of(kRootInode);
    } else if (draw < 10) {
      delete_snapshot(any_snapshot());
    } else if (draw < 13) {
      const TreeText before = text_of(kRootInode);
      const std::string name = any_snapshot();
      maybe_reopen();
      models_[snapshots().roll_back(name).name] = before;
      EXPECT_EQ(text_of(kRootInode), models_.at(name));
      ++done["rollback"];
    } else if (draw < 15) {
      make_draft();
    } else if (draw < 19) {
      const TreeText before = text_of(kRootInode);
      maybe_reopen();
      done["collected"] += move_data(*volume, log);
      EXPECT_EQ(text_of(kRootInode), before);
    } else {
      volume->sync();
      const TreeText synced = text_of(kRootInode);
      crash_and_let_go();
      EXPECT_EQ(text_of(kRootInode), synced);
    }
  }

  // Collects, recompresses or reshapes, and returns how many segments that freed.
  int move_data(Volume& files, test::MemoryLog& its_log) {
    files.set_compression(some_level());
    CollectOptions options{.recompress = compresses() && below(2) == 0};
    if (below(3) == 0) {
      its_log.change_layout();
      options = {.goal = CollectOptions::Goal::kOldLayout};
    }
    const CollectResult result = files.collect(options);
    EXPECT_EQ(std::ranges::count(its_log.segments(), true, &store::SegmentInfo::old_layout), 0);
    return static_cast<int>(result.freed_segments);
  }

  void delete_snapshot(const std::string& name) {
    maybe_reopen();
    // A compressed piece comes free only whole, and an open file may keep bytes too.
    const bool exact = !compresses() && held_.empty();
    std::uint64_t left_bytes = 0;
    if (exact) {
      volume->sync();  // Deferred writes are not counted yet.
      left_bytes = volume->statfs().data_bytes -
                   snapshots().space().unique_bytes[snapshots().named(name).generation];
    }
    snapshots().remove({name});
    if (exact) {
      EXPECT_EQ(volume->statfs().data_bytes, left_bytes);
    }
    models_.erase(name);
    ++done["delete"];
  }

  void make_draft() {
    const TreeText before = text_of(kRootInode);
    std::unique_ptr<Draft> draft = snapshots().begin_draft();
    drafting_ = true;
    change_files(below(30));
    drafting_ = false;
    volume->sync();
    std::thread([&] {
      EXPECT_EQ(text_of(kRootInode), before);
      EXPECT_ERRNO(EROFS, make_file("refused"));
    }).join();
    if (below(2) == 0) {
      const std::string name = fmt::format("r{}", ++names_);
      models_[name] = text_of(kRootInode);
      draft->publish(id_from(name), name, {});
      EXPECT_EQ(text_of(kRootInode), models_.at(name));
      return;
    }
    // A log that cannot be written leaves the undoing to the next opening.
    const bool crashes = below(2) == 0;
    log.set_writable(!crashes);
    draft.reset();
    log.set_writable(true);
    if (crashes) crash_and_let_go();
    EXPECT_EQ(text_of(kRootInode), before);
    ++done["undo"];
  }

  static tree::SnapshotId id_from(const std::string& name) {
    tree::SnapshotId id{};
    std::ranges::copy(name, id.begin());
    return id;
  }

  // The copy goes from snapshot to snapshot, forwards or back, for as long as it has a base.
  void send_to_copy(const std::string& name) {
    if (name == copied_) return;
    if (!models_.contains(copied_)) {
      copied_.clear();
      copy_.reset();
      copy_.emplace(copy_log_.emplace(), VolumeOptions{.background = false});
    }
    if (below(3) == 0) move_data(*copy_, *copy_log_);
    maybe_reopen();
    test::receive_stream(*copy_, *copy_log_, test::send_stream(*volume, name, copied_));
    if (!copied_.empty()) copy_->snapshots().remove({copied_});
    ++done[copied_.empty() ? "whole stream" : "increment"];
    copied_ = name;
    ASSERT_EQ(text_of(in(name)), models_.at(name));
    ASSERT_EQ(test::tree_text(*copy_), test::tree_text(*volume, name)) << name;
    ASSERT_EQ(copy_->check(), Strings{});
  }

  void verify() {
    ASSERT_EQ(snapshots().list().size(), models_.size());
    for (const auto& [name, text] : models_) ASSERT_EQ(text_of(in(name)), text) << name;
    ASSERT_EQ(volume->check(), Strings{});
    if (below(2) == 0) return;
    // A deleted file that is held counts too, and no path leads to it.
    for (const InodeId inode : std::exchange(held_, {})) volume->release(inode);
    for (const QuotaUsage& quota : volume->quotas()) {
      std::set<InodeId> met;
      ASSERT_EQ(quota.used_bytes, bytes_below(at(quota.path), met)) << quota.path;
      ++done["quota"];
    }
  }

  // As du counts them.
  std::uint64_t bytes_below(InodeId inode, std::set<InodeId>& met) {
    if (!met.insert(inode).second) return 0;
    const Attributes found = volume->attributes(inode);
    std::uint64_t bytes = found.allocated_bytes + found.reserved_bytes;
    if (!S_ISDIR(found.mode)) return bytes;
    for (const DirectoryEntry& entry : volume->list(inode)) bytes += bytes_below(entry.inode, met);
    return bytes;
  }

  // Each path that a diff names is where it says, and it accounts for each that came or went.
  void verify_diff(const std::string& name) {
    using Kind = transfer::PathChange::Kind;
    const TreeText& before = models_.at(name);
    const TreeText now = text_of(kRootInode);
    const auto changes =
        transfer::diff(*volume, snapshots().named(name).generation, tree::kPresent);
    for (const transfer::PathChange& change : changes) {
      if (change.path == "/") continue;
      EXPECT_TRUE((change.kind == Kind::kRemoved ? before : now).contains(change.path));
      EXPECT_EQ(change.kind == Kind::kRenamed && before.contains(change.old_path),
                !change.old_path.empty());
    }
    const auto accounted_for = [&](const std::string& path) {
      return std::ranges::any_of(changes, [&](const transfer::PathChange& change) {
        if (change.kind != Kind::kRenamed) return change.path == path;
        return (path + "/").starts_with(change.path + "/") ||
               (path + "/").starts_with(change.old_path + "/");
      });
    };
    for (const auto& [path, text] : before)
      EXPECT_TRUE(now.contains(path) || accounted_for(path)) << path;
    for (const auto& [path, text] : now) {
      if (accounted_for(path)) continue;
      ASSERT_TRUE(before.contains(path)) << path;
      if (!S_ISREG(volume->attributes(at(path)).mode)) continue;
      EXPECT_TRUE(contents(at(path)) == contents(in(name, path))) << path;
    }
  }

  // Some inode that a walk from `root` comes to.
  InodeId wander(std::uint32_t type, InodeId root = kRootInode) {
    InodeId directory = root;
    while (true) {
      std::vector<DirectoryEntry> entries = volume->list(directory);
      std::erase_if(entries, [&](const auto& e) { return !S_ISDIR(e.type) && e.type != type; });
      if (entries.empty() || (S_ISDIR(type) && below(2) == 0)) return directory;
      const DirectoryEntry& entry = entries[below(entries.size())];
      if (!S_ISDIR(entry.type)) return entry.inode;
      directory = entry.inode;
    }
  }

  void change_files(std::uint64_t changes) {
    for (; changes > 0; --changes) {
      const int error = errno_of([&] { change_a_file(); });
      ASSERT_TRUE(error != EIO && error != EROFS && error != ESTALE) << error;
    }
  }

  void change_a_file() {
    const InodeId directory = wander(S_IFDIR);
    const InodeId file = !held_.empty() && !drafting_ && below(8) == 0 ? held_[below(held_.size())]
                                                                       : wander(S_IFREG);
    const InodeId any = below(3) == 0 ? directory : file;
    const std::string name = fmt::format("n{}", below(8));
    const std::string xattr = fmt::format("user.{}", below(3));
    const std::uint64_t offset = below(40'000);
    const std::uint64_t bytes = 1 + below(below(2) == 0 ? 500 : 20'000);
    const auto small = static_cast<std::uint32_t>(below(0777));
    switch (below(26)) {
      case 0:
      case 1:
        make_file(name, some_bytes(bytes), directory);
        break;
      case 2: {
        constexpr std::array<std::uint32_t, 4> kTypes = {S_IFDIR, S_IFLNK, S_IFCHR, S_IFDIR};
        volume->create(
            directory, name,
            {.mode = kTypes.at(below(4)) | 0755, .device = offset, .link_target = xattr});
        break;
      }
      case 3:
        return volume->truncate(file, offset);
      case 4:
        return volume->allocate(file, offset, bytes, static_cast<AllocateMode>(below(4)));
      case 5: {
        const InodeId root = models_.empty() || drafting_ ? kRootInode : in(any_snapshot());
        volume->copy_range(wander(S_IFREG, root), below(20'000), file, offset, bytes);
        break;
      }
      case 6:
        volume->link(file, directory, name);
        break;
      case 7:
      case 8:
        return volume->rename(directory, name, wander(S_IFDIR), fmt::format("n{}", below(8)),
                              static_cast<RenameMode>(below(3)));
      case 9:
      case 10:
        return volume->unlink(directory, name);
      case 11:
        return volume->remove_directory(directory, name);
      case 12:
        return volume->set_xattr(any, xattr, test::random_bytes(below(2) * below(6000), offset));
      case 13:
        return volume->remove_xattr(any, xattr);
      case 14:
        volume->set_attributes(any,
                               {.permissions = small, .uid = small, .modified = Timestamp{small}});
        break;
      case 15:
        return volume->set_xattr(any, below(2) == 0 ? kAccessAclName : kDefaultAclName, acl(small));
      case 16:
        if (held_.size() < 4 && !drafting_) {
          volume->hold(any);
          held_.push_back(any);
        } else if (!held_.empty()) {
          volume->release(held_.front());
          held_.erase(held_.begin());
        }
        break;
      case 17:
      case 18:
        return append_blocks(file);
      case 19:
        if (drafting_) break;
        return volume->set_quota(
            directory, below(4) == 0 ? std::nullopt : std::optional(50'000 + 20 * offset));
      case 20:
        return volume->set_flags(any, below(4) == 0 ? small & tree::kKnownFlags : 0);
      case 21:
        if (drafting_) break;
        held_.push_back(volume->create_unnamed(directory, {.mode = S_IFREG | 0600}).inode);
        return write(held_.back(), offset, test::random_bytes(bytes, offset));
      case 22:
        return volume->rename(directory, name, wander(S_IFDIR), fmt::format("n{}", below(8)),
                              RenameMode::kReplace, NewInode{.mode = S_IFCHR});
      default:
        for (std::uint64_t count = below(4) == 0 ? 40 : 1; count > 0; --count) {
          write(file, below(40'000), some_bytes(count > 1 ? 30 : bytes));
        }
    }
  }

  // A run of such writes makes one compressed piece grow, also from one snapshot to the next.
  void append_blocks(InodeId other) {
    const InodeId file = growing_ != 0 && below(4) != 0 ? growing_ : other;
    growing_ = 0;
    for (std::uint64_t count = 1 + below(5); count > 0; --count) {
      const std::uint64_t size_bytes = volume->attributes(file).size_bytes;
      if (size_bytes > 140'000) return;
      write(file, size_bytes, text_.substr(size_bytes % 8192, 4096));
    }
    if (!drafting_) growing_ = file;
  }

  // Lets one more user read.
  static std::string acl(std::uint32_t user) {
    std::string bytes("\2\0\0\0", 4);
    for (const char tag : {'\1', '\2', '\4', '\x10', '\x20'}) {
      bytes += {tag, 0, 4, 0};
      bytes += tag == '\2' ? std::string{static_cast<char>(user), 1, 0, 0} : std::string(4, '\xff');
    }
    return bytes;
  }

  std::mt19937_64 random_{static_cast<std::uint64_t>(GetParam())};
  const std::string text_ = test::sample_text(64 * kKiB, 1);
  InodeId growing_ = 0;
  std::map<std::string, TreeText> models_;
  std::vector<InodeId> held_;
  bool drafting_ = false;
  int names_ = 0;
  std::optional<test::MemoryLog> copy_log_;
  std::optional<Volume> copy_;
  std::string copied_;  // The snapshot that the copy has.
};

TEST_P(SnapshotModel, SlowEverySnapshotKeepsItsTreeWhateverHappens) {
  live(120);
  if (GetParam() >= kSeedsByDefault) return;
  for (const char* kind :
       {"delete", "rollback", "collected", "undo", "quota", "whole stream", "increment"}) {
    EXPECT_GT(done[kind], 0) << kind;
  }
}

int seeds() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread runs yet.
  const char* wanted = std::getenv("REGENFS_SNAPSHOT_ROUNDS");
  return wanted != nullptr ? std::stoi(wanted) : kSeedsByDefault;
}

INSTANTIATE_TEST_SUITE_P(Seeds, SnapshotModel, testing::Range(0, seeds()));

}  // namespace
}  // namespace regenfs::volume
