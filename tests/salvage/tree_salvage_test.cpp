// What a salvage makes of each kind of loss.
#include <gmock/gmock.h>

#include "fs/salvage/kept_reports.h"
#include "fs/salvage/log/overlay_log.h"
#include "tests/salvage/salvage_fixture.h"
#include "tests/simulation/harness/loss_audit.h"

namespace regenfs::salvage {

void PrintTo(const Loss& loss, std::ostream* out) {
  *out << name_of(loss.kind) << ' ' << loss.bytes << ' ' << loss.path;
}

namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::IsEmpty;
using volume::InodeId;
using volume::kRootInode;

class TreeSalvage : public SalvageFixture {
 protected:
  void make_many(InodeId directory, int count, const std::string& prefix = "file") {
    for (int number = 0; number < count; ++number) {
      make_file(prefix + std::to_string(number), "text " + std::to_string(number), directory);
    }
  }
  void doom_all(std::initializer_list<Btree> btrees) {
    for (const Btree btree : btrees) doom_pages(pages_of(btree));
  }
  // Makes a file whose bytes are lost.
  void make_doomed_file(const std::string& name) {
    make_file(name, "doomed");
    lost.push_back(log.last_piece());
  }
};

TEST_F(TreeSalvage, ASoundTreeIsLeftAlone) {
  make_many(make_directory("d"), 500);
  close();
  const test::MemoryLog::Counts before = log.counts();
  const TreeSalvageOutcome outcome = salvage_tree(log, {});
  EXPECT_FALSE(outcome.changed);
  EXPECT_TRUE(outcome.report.empty());
  EXPECT_EQ(log.counts().appended_bytes, before.appended_bytes);
  EXPECT_EQ(log.counts().commits, before.commits);
}

TEST_F(TreeSalvage, AFileKeepsItsReadableBytesAndFailsForTheRestUnderEachName) {
  const InodeId file = make_file("a", std::string(10'000, 'a'));
  const store::Address address = log.last_piece().address;
  files->link(file, make_directory("d"), "b");
  close();
  lost = {{{address.segment, address.position + 4000}, 1000}};
  const std::uint64_t commits = log.counts().commits;

  EXPECT_THAT(
      salvage_and_open().report.losses,
      ElementsAre(Loss{"/a", LossKind::kDataLost, 1000}, Loss{"/d/b", LossKind::kDataLost, 1000}));
  EXPECT_EQ(log.counts().commits, commits + 1);
  EXPECT_THAT(log.writer_features(), ElementsAre(store::kLostExtentsFeature));
  EXPECT_EQ(read(file, 0, 4000), std::string(4000, 'a'));
  EXPECT_EQ(read(file, 4000, 1), std::nullopt);
  EXPECT_EQ(read(file, 4999, 1), std::nullopt);
  EXPECT_EQ(read(file, 5000, 5000), std::string(5000, 'a'));
  close();
  EXPECT_FALSE(salvage_tree(log, {.lost = lost}).changed);
}

TEST_F(TreeSalvage, ATableAndItsIndexRebuildEachOther) {
  make_many(make_directory("d"), 2000);
  close();
  for (const auto& btrees : {std::vector{kEntries, kExtentsByAddress, kSegments, kOrphans},
                             std::vector{kEntriesByCookie, kExtents}}) {
    for (const Btree btree : btrees) doom_all({btree});
    EXPECT_THAT(salvage_and_open().report.losses, IsEmpty());
    EXPECT_EQ(contents("/d/file1234"), "text 1234");
    EXPECT_EQ(files->list(kRootInode).size(), 1);
    close();
  }
  EXPECT_THAT(log.writer_features(), IsEmpty());
}

TEST_F(TreeSalvage, LeavesAreFoundWithoutTheirParentsAndFreePagesAreNotTakenForThem) {
  const InodeId directory = make_directory("d");
  make_many(directory, 2000);
  make_many(directory, 2000, "gone");
  files->sync();
  for (int number = 0; number < 2000; ++number) {
    files->unlink(directory, "gone" + std::to_string(number));
  }
  close();
  // Once the free list tells which pages are in use, and once the pointer map does.
  for (const PageNumber other : {pointer_page_of(3), kSchemaPage}) {
    doom_pages({root_page_of(kInodes), root_page_of(kEntries), root_page_of(kExtents), other});
    EXPECT_THAT(salvage_and_open().report.losses, IsEmpty());
    EXPECT_EQ(files->list(directory).size(), 2000);
    EXPECT_EQ(files->statfs().inodes, 2002);
    close();
  }
}

TEST_F(TreeSalvage, RowsOfPagesThatMayBeFreeAreUsedButReported) {
  make_many(kRootInode, 300);
  close();
  doom_pages({kSchemaPage, pointer_page_of(3), root_page_of(kInodes)});
  EXPECT_THAT(salvage_and_open().report.losses, Contains(Loss{"/file7", LossKind::kAttributes}));
  EXPECT_EQ(files->resolve("/file7")->mode, S_IFREG | 0644);
  EXPECT_EQ(contents("/file7"), "text 7");
}

TEST_F(TreeSalvage, WhatHasLostItsNameKeepsItsNumberInLostAndFound) {
  const InodeId directory = make_directory("d");
  const InodeId file = make_file("f", "kept", directory);
  close();
  doom_all({kEntries, kEntriesByCookie});
  const std::string path = "/lost+found/#" + std::to_string(file);
  const std::string directory_path = "/lost+found/#" + std::to_string(directory);
  EXPECT_THAT(
      salvage_and_open().report.losses,
      ElementsAre(Loss{"/", LossKind::kEntriesLost}, Loss{directory_path, LossKind::kEntriesLost},
                  Loss{directory_path, LossKind::kNameLost}, Loss{path, LossKind::kNameLost}));
  EXPECT_EQ(files->resolve(path)->inode, file);
  EXPECT_EQ(contents(path), "kept");
  EXPECT_EQ(files->resolve("/lost+found")->mode, S_IFDIR | 0700);
}

TEST_F(TreeSalvage, AnEarlierCommitGivesNamesBackButNoFileThatIsKnownToBeDeleted) {
  make_file("old", "one");
  make_file("deleted", "two");
  files->sync();
  files->unlink(kRootInode, "deleted");
  close();
  doom_all({kEntries, kEntriesByCookie});
  EXPECT_THAT(salvage_and_open().report.losses,
              ElementsAre(Loss{"/", LossKind::kEntriesLost}, Loss{"/old", LossKind::kNameOlder}));
  EXPECT_EQ(contents("/old"), "one");
  EXPECT_FALSE(files->resolve("/deleted"));
}

TEST_F(TreeSalvage, OlderBytesAreReportedAndLostExtentRowsNeverBecomeHoles) {
  const InodeId old = make_file("old", "first");
  files->sync();
  write(old, 0, "later");
  const InodeId sparse = make_file("sparse", "start");
  write(sparse, volume::kMaxFileBytes - 3, "end");
  close();
  doom_all({kExtents, kExtentsByAddress});
  EXPECT_THAT(salvage_and_open().report.losses,
              ElementsAre(Loss{"/old", LossKind::kDataOlder, 5},
                          Loss{"/sparse", LossKind::kDataLost, volume::kMaxFileBytes}));
  EXPECT_EQ(contents("/old"), "first");
  EXPECT_EQ(read(sparse, 0, 5), std::nullopt);
  EXPECT_EQ(read(sparse, volume::kMaxFileBytes - 3, 3), std::nullopt);
  files->unlink(kRootInode, "sparse");
  EXPECT_EQ(files->check(), Strings{});
}

TEST_F(TreeSalvage, GuessedInodesArePrivateAndNoDeviceIsGuessed) {
  make_file("f", "bytes", make_directory("d"));
  files->create(kRootInode, "link", {.mode = S_IFLNK, .link_target = "d/f"});
  files->create(kRootInode, "device", {.mode = S_IFBLK | 0666, .device = 7});
  close();
  doom_all({kInodes});
  const std::vector<Loss> losses = salvage_and_open().report.losses;
  EXPECT_THAT(losses, Contains(Loss{"/d/f", LossKind::kAttributes}));
  EXPECT_THAT(losses, Contains(Loss{"/device", LossKind::kRemoved}));
  EXPECT_EQ(files->resolve("/d")->mode, S_IFDIR | 0700);
  EXPECT_EQ(files->resolve("/d/f")->mode, S_IFREG | 0600);
  EXPECT_EQ(contents("/d/f"), "bytes");
  EXPECT_EQ(files->read_link(files->resolve("/link")->inode), "d/f");
}

TEST_F(TreeSalvage, AFileWhoseSizeAndExtentsAreLostDoesNotSeemEmpty) {
  make_file("f", "bytes");
  close();
  doom_all({kInodes, kExtents, kExtentsByAddress});
  salvage_and_open();
  EXPECT_EQ(contents("/f"), std::nullopt);
}

TEST_F(TreeSalvage, AUsersOwnLostAndFoundIsNotHarmed) {
  make_file("lost+found", "mine");
  const InodeId open_to_all = make_directory("lost+found.1");
  make_file("salvaged", "mine too", open_to_all);
  make_file("salvage-unfinished.txt", "no report", open_to_all);
  make_doomed_file("tab\tand\nline\\x41");
  close();
  const TreeSalvageOutcome outcome = salvage_and_open();
  EXPECT_EQ(contents("/lost+found"), "mine");
  EXPECT_EQ(contents("/lost+found.1/salvaged"), "mine too");
  const std::vector<KeptReport> kept = find_unfinished_reports(*files);
  ASSERT_EQ(kept.size(), 1);
  EXPECT_EQ(kept[0].final_path(), "/lost+found.1/salvaged.1/salvage-unfinished.txt");
  EXPECT_EQ(read_kept_report(*files, kept[0]).losses, outcome.report.losses);
}

TEST_F(TreeSalvage, ALostRootFallsBackOnTheCommitBeforeAndSaysSo) {
  make_file("first", "one");
  files->sync();
  const InodeId second = make_file("second", "two");
  files->sync();
  files.reset();
  log.crash();
  struct WithoutRoot : LogAtCommit {
    using LogAtCommit::LogAtCommit;
    Bytes root() override { throw store::StoreError(store::StoreError::Kind::kUnreadable, "lost"); }
  } damaged(log, {});
  EXPECT_THAT(salvage_tree(damaged, {}).report.losses,
              ElementsAre(Loss{"/", LossKind::kRolledBack}));
  open();
  EXPECT_EQ(contents("/first"), "one");
  EXPECT_GT(make_file("second", "anew"), second);
}

TEST_F(TreeSalvage, AFailedCommitOrAnOverlayLeavesTheLogAsItWas) {
  make_doomed_file("f");
  close();
  doom_all({kEntries});
  start_failing();
  const Bytes root = log.root();
  OverlayLog overlay(log);
  const std::uint64_t appended_bytes = log.counts().appended_bytes;
  const std::vector<Loss> foreseen = salvage_tree(overlay, {.lost = lost}).report.losses;
  EXPECT_EQ(log.counts().appended_bytes, appended_bytes);
  EXPECT_TRUE(volume::Volume(overlay, {.read_only = true}).resolve("/f"));

  log.before_finish_commit([] { throw std::runtime_error("killed"); });
  EXPECT_THROW(salvage_tree(log, {.lost = lost}), std::runtime_error);
  log.before_finish_commit({});
  log.crash();
  EXPECT_EQ(log.root(), root);
  EXPECT_EQ(salvage_and_open().report.losses, foreseen);
}

TEST_F(TreeSalvage, TheRoomNeededGrowsWithTheDamageAndNotWithTheTree) {
  make_many(make_directory("d"), 10'000);
  close();
  doom_pages({pages_of(kInodes).back(), pages_of(kEntries).back(), pages_of(kExtents).back()});
  log.set_capacity(log.space().used_bytes + (256 << 10));
  EXPECT_GT(tree::decode_root(log.root()).page_count * tree::kPageBytes,
            4 * log.space().free_bytes);
  EXPECT_LT(salvage_and_open().report.losses.size(), 100);
}

TEST_F(TreeSalvage, AnOpenVolumeGoesOnFromTheNewTreeWithItsHolds) {
  make_doomed_file("f");
  const InodeId deleted = make_file("deleted", "still open");
  files->hold(deleted);
  files->unlink(kRootInode, "deleted");
  start_failing();
  volume::OutdatedCaches outdated;
  files->on_tree_replaced([&](const volume::OutdatedCaches& caches) { outdated = caches; });
  files->replace_tree([&](const volume::CommittedTree& last) {
    LogAtCommit at_last(log, last.commit);
    return salvage_tree(at_last, {.lost = lost}).replacement;
  });
  EXPECT_THAT(outdated.inodes, Contains(deleted));
  EXPECT_THAT(outdated.names, Contains(volume::DirectoryAndName(kRootInode, "lost+found")));
  EXPECT_EQ(read(deleted, 0, 10), "still open");
  EXPECT_GT(make_file("new", "after"), files->resolve("/lost+found")->inode);
  EXPECT_EQ(files->check(), Strings{});
  close();
  open();
  EXPECT_EQ(contents("/new"), "after");
  EXPECT_EQ(files->check(), Strings{});
}

TEST_F(TreeSalvage, AnyLostPagesLeaveASoundTreeWhoseDifferencesAreAllReported) {
  simulation::SeededRandom growth(1);
  simulation::GrownTree model;
  for (int change = 1; change <= 2500; ++change) {
    model.change(*files, growth);
    if (change % 400 == 0) files->sync();
  }
  close();
  const PageNumber pages = tree::decode_root(log.root()).page_count;
  for (std::uint64_t seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    simulation::SeededRandom random(seed);
    log.before_read({});
    lost.clear();
    const std::uint64_t one_in = random.between(2, 40);
    std::vector<PageNumber> doomed;
    for (PageNumber page = 1; page <= pages; ++page) {
      if (random.one_in(page <= root_page_of(kSegments) ? 4 : one_in)) doomed.push_back(page);
    }
    doom_pages(doomed);
    start_failing();
    OverlayLog overlay(log);
    const TreeSalvageOutcome outcome = salvage_tree(overlay, {.lost = lost});
    volume::Volume salvaged(overlay, {.read_only = true});
    ASSERT_EQ(salvaged.check(), Strings{});
    ASSERT_EQ(audit_losses(model, model.files(), salvaged, outcome.report).violation, "");
    ASSERT_FALSE(salvage_tree(overlay, {.lost = lost}).changed);
  }
}

TEST(SalvageReportText, AListThatIsTooLongSaysThatItIsNotWhole) {
  SalvageReport report{{"a setback"}};
  for (int number = 100; number < 200; ++number) {
    report.losses.push_back({"/" + std::to_string(number), LossKind::kDataLost, 1});
  }
  EXPECT_EQ(decode_report(encode_report(report, SIZE_MAX)).losses, report.losses);
  const SalvageReport cut = decode_report(encode_report(report, 1000));
  EXPECT_EQ(cut.setbacks, report.setbacks);
  EXPECT_THAT(cut.losses, Contains(Loss{"/", LossKind::kNotListed}));
  EXPECT_LT(cut.losses.size(), report.losses.size());
}

}  // namespace
}  // namespace regenfs::salvage
