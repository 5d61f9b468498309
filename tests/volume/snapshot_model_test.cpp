// Seeded histories of every operation. A snapshot's model is the text of the tree as it was.
#include <cstdlib>
#include <random>
#include <thread>

#include "fs/volume/acl.h"
#include "tests/support/streams.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

class SnapshotModel : public SnapshotTest {
 protected:
  SnapshotModel()
      : SnapshotTest(
            {.segment_bytes = 256 * kKiB, .frame_bytes = 64 * kKiB, .padding_bytes = 512}) {}

  void live(std::uint64_t seed, int steps) {
    random_.seed(seed);
    for (int step = 0; step < steps && !HasFailure(); ++step) {
      SCOPED_TRACE(fmt::format("seed {}, step {}", seed, step));
      change_files(below(12));
      take_step();
      if (below(4) == 0) verify();
      if (below(3) == 0 && !models_.empty()) send_to_copy(any_snapshot());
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

  void take_step() {
    const std::uint64_t draw = below(20);
    if (models_.empty() || (draw < 7 && models_.size() < 6)) {
      const std::string name = fmt::format("s{}", ++names_);
      snapshots().create(name);
      models_[name] = text_of(kRootInode);
    } else if (draw < 10) {
      const std::string name = any_snapshot();
      snapshots().remove({name});
      models_.erase(name);
      ++done["delete"];
    } else if (draw < 13) {
      const TreeText before = text_of(kRootInode);
      const std::string name = any_snapshot();
      models_[snapshots().roll_back(name).name] = before;
      EXPECT_EQ(text_of(kRootInode), models_.at(name));
      ++done["rollback"];
    } else if (draw < 15) {
      make_draft();
    } else if (draw < 17) {
      done["collected"] += static_cast<int>(volume->collect().freed_segments);
    } else if (draw < 18) {
      log.change_layout();
      volume->collect({.goal = CollectOptions::Goal::kOldLayout});
      EXPECT_EQ(std::ranges::count(log.segments(), true, &store::SegmentInfo::old_layout), 0);
    } else {
      volume->sync();
      const TreeText synced = text_of(kRootInode);
      held_.clear();
      crash();
      EXPECT_EQ(text_of(kRootInode), synced);
    }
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
    if (crashes) {
      held_.clear();
      crash();
    }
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
    switch (below(20)) {
      case 0:
      case 1:
        make_file(name, test::random_bytes(bytes, offset), directory);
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
      default:
        for (std::uint64_t count = below(4) == 0 ? 40 : 1; count > 0; --count) {
          write(file, below(40'000), test::random_bytes(count > 1 ? 30 : bytes, random_()));
        }
    }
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

  std::mt19937_64 random_;
  std::map<std::string, TreeText> models_;
  std::vector<InodeId> held_;
  bool drafting_ = false;
  int names_ = 0;
  std::optional<test::MemoryLog> copy_log_;
  std::optional<Volume> copy_;
  std::string copied_;  // The snapshot that the copy has.
};

TEST_F(SnapshotModel, SlowEverySnapshotKeepsItsTreeWhateverHappens) {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread runs yet.
  const char* wanted = std::getenv("REGENFS_SNAPSHOT_ROUNDS");
  const std::uint64_t rounds = wanted != nullptr ? std::stoull(wanted) : 2;
  for (std::uint64_t seed = 1; seed <= rounds && !HasFailure(); ++seed) live(seed, 80);
  for (const char* kind :
       {"delete", "rollback", "collected", "undo", "whole stream", "increment"}) {
    EXPECT_GT(done[kind], 0) << kind;
  }
}

}  // namespace
}  // namespace regenfs::volume
