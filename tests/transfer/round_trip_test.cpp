// What is sent arrives exactly, and costs what has changed.
#include <cstdlib>
#include <random>

#include "tests/transfer/transfer_fixture.h"

namespace regenfs::volume {
namespace {

using namespace transfer;  // NOLINT(google-build-using-namespace)

TEST_F(Transfer, KeepsAllThatAFileHasAndIsDurable) {
  target->set_xattr(kRootInode, kDefaultAclName, acl_for(9));
  make_one_of_everything();
  put("/large", random_bytes(3 * kMiB + 1, 2));
  copy("one");
  change_some_of_everything();
  copy("two", "one");
  copy("unchanged", "two");

  restart_target();
  EXPECT_EQ(tree_text(*target), tree_text(*volume));
  for (const std::string& name : snapshot_names(*volume)) {
    EXPECT_EQ(tree_text(*target, name), tree_text(*volume, name));
    EXPECT_EQ(target->snapshots().named(name).time, volume->snapshots().named(name).time);
  }
}

// The streams were sent from make_one_of_everything() and change_some_of_everything(). They stand
// for users' saved streams, so they are never made anew.
TEST_F(Transfer, ReadsTheSavedStreamsOfVersion1) {
  for (const std::string name : {"whole", "changes"}) {
    const std::filesystem::path saved = std::filesystem::path(STREAMS) / name;
    receive(test::read_file(saved.string() + ".stream"));
    std::string listing;
    for (const auto& [path, text] : tree_text(*target)) listing += path + "\t" + text + "\n";
    EXPECT_EQ(listing, test::read_file(saved.string() + ".txt"));
  }
}

TEST_F(Transfer, FollowsNamesThatAreSwappedNestedAndRescued) {
  directories({"/a", "/a/b", "/a/b/c", "/gone", "/gone/deep", "/gone/deep/kept", "/becomes file"});
  for (const char* path : {"/x", "/y", "/a/b/c/f", "/gone/saved", "/gone/deep/lost", "/linked"}) {
    put(path, path);
  }
  link("/linked", "/gone/deep/alias");
  link("/x", "/x2");
  copy("one");

  move("/a/b/c", "/c");
  move("/a/b", "/c/b");
  move("/a", "/c/b/a");
  move("/x", "/y", RenameMode::kExchange);
  directories({"/a"});
  move("/gone/saved", "/a/saved");
  move("/gone/deep/kept", "/a/kept");
  remove({"/gone/deep/lost", "/gone/deep/alias", "/gone/deep", "/gone", "/becomes file", "/x2"});
  put("/becomes file");
  link("/becomes file", "/a/kept/again");
  copy("two", "one");
}

TEST_F(Transfer, GoesOnThroughACopyAndBackToTheOriginal) {
  make_one_of_everything();
  copy("one");
  change_some_of_everything();
  copy("two", "one");

  test::MemoryLog third_log;
  Volume third(third_log, {.background = false});
  test::receive_stream(third, third_log, test::send_stream(*target, "two"));
  test::receive_stream(third, third_log, test::send_stream(*target, "one", "two"));
  EXPECT_EQ(tree_text(third), tree_text(*volume, "one"));

  target->unlink(kRootInode, "tty");
  target->truncate(target->resolve("/shared/younger").value().inode, 3);
  target->snapshots().create("three");
  test::receive_stream(*volume, log, test::send_stream(*target, "three", "two"));
  EXPECT_EQ(tree_text(*volume), tree_text(*target));
}

TEST_F(Transfer, SlowChangesCostWhatChangedEvenAfterAllDataHasMoved) {
  for (int folder = 0; folder < 20; ++folder) {
    const InodeId directory = make_directory(std::to_string(folder));
    for (int file = 0; file < 400; ++file) make_file(std::to_string(file), "small", directory);
  }
  const InodeId large = put("/large", random_bytes(4 * kMiB, 3));
  volume->snapshots().create("one");
  write(large, kMiB, "ten bytes!");
  write(at("/7/300"), 0, "S");
  move("/3", "/4/moved");
  log.change_layout();
  EXPECT_GT(volume->collect({CollectOptions::Goal::kOldLayout}).moved_bytes, 4 * kMiB);
  volume->snapshots().create("two");

  const auto read_by = [&](const std::function<void()>& work) {
    remount();
    const std::uint64_t before = log.counts().read_bytes;
    work();
    return log.counts().read_bytes - before;
  };
  const std::uint64_t whole_metadata = read_by([&] { send("one"); }) - 4 * kMiB;
  EXPECT_LT(read_by([&] { EXPECT_LT(send("two", "one").size(), 1200U); }), whole_metadata / 4);
  const Strings expected = {"R /4/moved from /3", "M /7/300", "M /large"};
  EXPECT_LT(read_by([&] { EXPECT_EQ(changes("one", "two"), expected); }), whole_metadata / 4);
}

TEST_F(Transfer, FindsAFileWhoseNewestNameIsGone) {
  directories({"/a"});
  const InodeId file = put("/a/first");
  link("/a/first", "/second");
  remove({"/second"});
  copy("one");
  write(file, 0, "B");
  EXPECT_EQ(changes("one"), Strings{"M /a/first"});
  copy("two", "one");
}

TEST_F(Transfer, AClockThatJumpsDoesNotConfuseTheBase) {
  std::string before;
  for (const std::int64_t year : {60, 0, 90, 30}) {
    volume->close();
    volume.emplace(log, VolumeOptions{.background = false,
                                      .clock = [year] { return Timestamp{year * 31'536'000}; }});
    const std::string name = std::to_string(year);
    put("/" + name);
    copy(name, before);
    before = name;
  }
  EXPECT_EQ(snapshot_names(*target), (Strings{"60", "0", "90", "30"}));
}

class RandomTransfer : public Transfer {
 protected:
  void change_at_random(std::mt19937_64& random);
};

// Mostly changes of names among few, so that they collide.
void RandomTransfer::change_at_random(std::mt19937_64& random) {
  std::vector<InodeId> folders = {kRootInode};
  std::vector<std::pair<InodeId, DirectoryEntry>> entries;
  for (std::size_t next = 0; next < folders.size(); ++next) {
    for (const DirectoryEntry& entry : volume->list(folders[next])) {
      entries.emplace_back(folders[next], entry);
      if (S_ISDIR(entry.type)) folders.push_back(entry.inode);
    }
  }
  const InodeId folder = folders[random() % folders.size()];
  const std::string name(1, "abcd"[random() % 4]);
  if (entries.empty()) entries.push_back({kRootInode, {"none", kRootInode}});
  const InodeId parent = entries[random() % entries.size()].first;
  const std::size_t chosen = random() % entries.size();
  const InodeId holder = entries[chosen].first;
  const DirectoryEntry& entry = entries[chosen].second;
  const std::uint64_t offset = random() % 3000;
  const std::uint64_t bytes = 1 + random() % 1000;
  const std::vector<std::function<void()>> actions = {
      [&] { make_directory(name, folder); },
      [&] { make_file(name, random_bytes(bytes, offset), folder); },
      [&] { volume->link(entry.inode, folder, name); },
      [&] { volume->rename(holder, entry.name, folder, name); },
      [&] { volume->rename(holder, entry.name, parent, name); },
      [&] { volume->rename(holder, entry.name, parent, name, RenameMode::kExchange); },
      [&] { volume->unlink(holder, entry.name); },
      [&] { volume->remove_directory(holder, entry.name); },
      [&] { write(entry.inode, offset, random_bytes(bytes, offset)); },
      [&] { volume->truncate(entry.inode, offset); },
      [&] { volume->allocate(entry.inode, offset, bytes, AllocateMode::kZeroRange); },
      [&] { volume->set_xattr(entry.inode, "user." + name, std::to_string(bytes)); },
      [&] { volume->remove_xattr(entry.inode, "user." + name); },
      [&] { volume->set_xattr(folder, kDefaultAclName, bytes % 2 == 0 ? "" : acl_for(bytes)); },
      [&] { volume->set_attributes(entry.inode, {.permissions = offset}); },
  };
  errno_of(actions[random() % actions.size()]);
}

// A frozen clock leaves only the tree itself to show what changed.
TEST_F(RandomTransfer, SlowChangesArriveExactly) {
  const char* const wanted = std::getenv("REGENFS_TRANSFER_ROUNDS");
  const int rounds = wanted == nullptr ? 60 : std::stoi(wanted);
  std::mt19937_64 random(rounds);
  std::string base;
  for (int round = 0; round < rounds && !HasFailure(); ++round) {
    SCOPED_TRACE(testing::Message() << "round " << round << " of seed " << rounds);
    if (round == rounds / 2) {
      volume->close();
      volume.emplace(log, VolumeOptions{.background = false, .clock = [] { return Timestamp{}; }});
    }
    const std::string name = std::to_string(round);
    for (std::uint64_t left = random() % 40; left > 0; --left) {
      change_at_random(random);
      if (random() % 50 == 0) volume->snapshots().create(name + "." + std::to_string(left));
    }
    const Strings kept = snapshot_names(*volume);
    if (!kept.empty() && random() % 6 == 0) {
      volume->snapshots().roll_back(kept[random() % kept.size()]);
    }
    if (random() % 8 == 0) {
      (round % 2 == 0 ? log : target_log).change_layout();
      (round % 2 == 0 ? *volume : *target).collect({CollectOptions::Goal::kOldLayout});
    }
    copy(name, base);
    base = name;
    for (Volume* const side : {&*volume, &*target}) {
      const Strings names = snapshot_names(*side);
      if (names.size() > 5) side->snapshots().remove({names[random() % (names.size() - 1)]});
    }
  }
}

}  // namespace
}  // namespace regenfs::volume
