// A salvage leaves each file of each snapshot as it was, or reports it.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include <cstdlib>
#include <map>
#include <random>

#include "fs/volume/snapshots.h"
#include "tests/salvage/salvage_fixture.h"

namespace regenfs::salvage {
namespace {

using volume::InodeId;
using volume::kRootInode;
using Listing = std::map<std::string, std::string>;  // What each path holds.

constexpr int kFolders = 4;
constexpr int kFiles = 240;

class SnapshotSalvage : public SalvageFixture {
 protected:
  static std::string name_of(int number) { return std::to_string(number) + std::string(40, 'n'); }
  InodeId folder_of(int number) { return files->resolve(std::to_string(number % kFolders))->inode; }

  // Three snapshots, with every kind of change between them.
  void make_history() {
    for (int number = 0; number < kFolders; ++number) make_directory(std::to_string(number));
    for (int round = 0; round < 4; ++round) {
      for (int number = 0; number < kFiles; ++number) change(number, round);
      if (round < 3) files->snapshots().create(fmt::format("s{}", round));
      if (round == 0) files->sync();
    }
  }

  void change(int number, int round) {
    const InodeId folder = folder_of(number);
    const std::string text = fmt::format("file {} in round {}", number, round);
    const std::optional<volume::Attributes> found = files->lookup(folder, name_of(number));
    const int kind = (number / kFolders + round) % 6;
    if (!found && number % 7 == 0) {
      files->create(folder, name_of(number), {.mode = S_IFLNK, .link_target = text});
    } else if (!found) {
      make_file(name_of(number), text, folder);
    } else if (kind == 0) {
      files->unlink(folder, name_of(number));
    } else if (kind == 1) {
      files->rename(folder, name_of(number), folder_of(number + 1), text);
    } else if (kind == 2) {
      files->set_xattr(found->inode, "trusted.note", text);
    } else if (kind < 5 && S_ISREG(found->mode)) {
      write(found->inode, kind == 3 ? 3 : 100, text);
    }
  }

  void list(InodeId directory, const std::string& path, Listing& listing) {
    for (const volume::DirectoryEntry& entry : files->list(directory)) {
      const volume::Attributes file = files->attributes(entry.inode);
      std::string& text = listing[path + '/' + entry.name];
      text = fmt::format("{:o} {} ", file.mode,
                         files->get_xattr(file.inode, "trusted.note").value_or(""));
      if (S_ISREG(file.mode)) text += read(file.inode, 0, file.size_bytes).value_or("lost");
      if (S_ISLNK(file.mode)) text += files->read_link(file.inode);
      if (S_ISDIR(file.mode)) list(file.inode, path + '/' + entry.name, listing);
    }
  }
  Listing all_snapshots() {
    Listing listing;
    list(volume::kSnapshotsDirectory, "/.regenfs/snapshots", listing);
    return listing;
  }

  static bool reported(const SalvageReport& report, const std::string& path) {
    return std::ranges::any_of(report.losses, [&](const Loss& loss) {
      return loss.path == path ||
             (loss.kind == LossKind::kEntriesLost && path.starts_with(loss.path + '/'));
    });
  }

  // Returns how many paths differ.
  int expect_whole_or_reported(const Listing& before, const SalvageReport& report) {
    const Listing after = all_snapshots();
    Listing differing;
    std::ranges::set_symmetric_difference(before, after, std::inserter(differing, differing.end()));
    for (const auto& [path, text] : differing) EXPECT_TRUE(reported(report, path)) << path;
    return static_cast<int>(differing.size());
  }
};

TEST_F(SnapshotSalvage, SoundHistoryIsLeftAloneAndATwinRebuildsIt) {
  make_history();
  const Listing before = all_snapshots();
  close();
  EXPECT_FALSE(salvage_tree(log, {}).changed);
  for (const auto& btrees :
       {std::vector{kEntries, kExtentsByAddress}, std::vector{kEntriesByCookie, kExtents}}) {
    for (const Btree btree : btrees) doom_pages(pages_of(btree));
    doom_pages({kSchemaPage});
    EXPECT_TRUE(salvage_and_open().report.empty());
    EXPECT_EQ(all_snapshots(), before);
    close();
  }
  open();
  EXPECT_EQ(files->snapshots().create("next").generation, 4U);
}

TEST_F(SnapshotSalvage, AnUnfinishedReceiveIsUndone) {
  make_history();
  make_file("doomed", "doomed");
  lost.push_back(log.last_piece());
  const Listing before = all_snapshots();
  std::unique_ptr<volume::Draft> draft = files->snapshots().begin_draft();
  for (int number = 0; number < kFiles; ++number) change(number, 5);
  make_file("received", "received");
  files->sync();
  log.set_writable(false);
  draft.reset();
  files.reset();
  log.set_writable(true);
  log.crash();
  const SalvageReport report = salvage_and_open().report;
  ASSERT_EQ(report.losses.size(), 1U);
  EXPECT_EQ(report.losses[0].path, "/doomed");
  EXPECT_FALSE(files->resolve("received"));
  EXPECT_TRUE(files->resolve("lost+found/salvage-unfinished.txt"));
  EXPECT_EQ(all_snapshots(), before);
}

class RandomSnapshotSalvage : public SnapshotSalvage, public testing::WithParamInterface<int> {};

TEST_P(RandomSnapshotSalvage, SlowWhatDiffersIsReportedAndTheSnapshotsCanBeDeleted) {
  std::mt19937 random(static_cast<unsigned>(GetParam()));
  make_history();
  const Listing before = all_snapshots();
  // Without earlier commits, nothing brings a row back.
  if (GetParam() % 2 == 0) files->collect();
  close();
  const unsigned one_in = 2 + random() % 8;
  for (const Btree btree : kBtrees) {
    std::vector<PageNumber> pages = pages_of(btree);
    std::erase_if(pages, [&](PageNumber) { return random() % one_in != 0; });
    doom_pages(pages);
  }
  const SalvageReport report = salvage_and_open().report;
  RecordProperty("differing", expect_whole_or_reported(before, report));
  close();
  EXPECT_FALSE(salvage_tree(log, {.lost = lost}).changed);
  open();
  for (const volume::Snapshot& snapshot : files->snapshots().list()) {
    if (snapshot.damaged) {
      EXPECT_THROW(files->snapshots().roll_back(snapshot.name), volume::VolumeError);
    } else {
      files->snapshots().roll_back(snapshot.name);
    }
    EXPECT_EQ(files->check(), Strings{});
  }
  for (auto left = files->snapshots().list(); !left.empty(); left.pop_back()) {
    files->snapshots().remove({left.back().name});
    EXPECT_EQ(files->check(), Strings{});
  }
}

int rounds() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread runs yet.
  const char* wanted = std::getenv("REGENFS_SNAPSHOT_ROUNDS");
  return wanted != nullptr ? std::stoi(wanted) : 12;
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomSnapshotSalvage, testing::Range(0, rounds()));

}  // namespace
}  // namespace regenfs::salvage
