#include "fs/tree/tree.h"

#include <gtest/gtest.h>

#include <optional>
#include <random>

#include "tests/support/memory_log.h"

namespace regenfs::tree {
namespace {

using store::StoreError;
using Bytes = std::vector<std::uint8_t>;

void commit(store::Log& log, const Bytes& root) {
  log.begin_commit(root, {});
  log.finish_commit();
}

std::optional<StoreError::Kind> refusal(const Bytes& root) {
  try {
    decode_root(root);
  } catch (const StoreError& error) {
    return error.kind();
  }
  return std::nullopt;
}

const RootRecord kSampleRoot{.page_count = 300,
                             .inode_limit = 0x100002,
                             .inode_count = 7,
                             .directories = {{5, 0x1000}},
                             .overlay = {{258, {6, 0x200000010}}}};

TEST(RootRecord, HasTheDocumentedBytes) {
  // clang-format off
  const Bytes saved = {
      'R', 'G', 'F', 'S', 'T', 'R', 'E', 'E',  1, 0, 0, 0,  0, 0, 0, 0,  0, 16, 0, 0,  44, 1, 0, 0,
      2, 0, 16, 0, 0, 0, 0, 0,  7, 0, 0, 0, 0, 0, 0, 0,  1, 0, 0, 0,  1, 0, 0, 0,
      5, 0, 0, 0, 0, 0, 0, 0,  0, 16, 0, 0, 0, 0, 0, 0,
      2, 1, 0, 0,  6, 0, 0, 0, 0, 0, 0, 0,  16, 0, 0, 0, 2, 0, 0, 0};
  // clang-format on
  EXPECT_EQ(encode_root(kSampleRoot), saved);
  EXPECT_EQ(decode_root(saved), kSampleRoot);
}

TEST(RootRecord, RequiresAFeatureWhileASnapshotIsShown) {
  RootRecord root = kSampleRoot;
  root.shows_snapshot = true;
  Bytes saved = encode_root(kSampleRoot);
  saved[12] = 1;
  EXPECT_EQ(encode_root(root), saved);
  EXPECT_EQ(decode_root(saved), root);
}

TEST(SnapshotRecord, HasTheDocumentedBytes) {
  // clang-format off
  Bytes saved = {
      1, 2, 0, 0,  0,  0,  1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16,
      254, 255, 255, 255, 255, 255, 255, 255,  5, 0, 0, 0,  0, 0, 16, 0, 0, 0, 0, 0,  'a', 'b'};
  // clang-format on
  Snapshot snapshot{.generation = 513,
                    .id = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16},
                    .name = "ab",
                    .time = {-2, 5},
                    .inode_limit = 1 << 20};
  using Kind = Snapshot::Kind;
  for (const Kind kind : {Kind::kNamed, Kind::kScheduled, Kind::kHidden, Kind::kDeleted}) {
    snapshot.kind = kind;
    for (saved[5] = 0; saved[5] < 4; ++saved[5]) {
      snapshot.shown = (saved[5] & 1) != 0;
      snapshot.damaged = (saved[5] & 2) != 0;
      const std::string record(saved.begin(), saved.end());
      EXPECT_EQ(encode_snapshot(snapshot), record);
      EXPECT_EQ(decode_snapshot(record), snapshot);
    }
    ++saved[4];
  }
}

TEST(RootRecord, ANewerVersionOrFeatureIsRefusedAsSuch) {
  for (const std::size_t field : {8U, 12U}) {
    Bytes bytes = encode_root(kSampleRoot);
    bytes[field] = 2;
    EXPECT_EQ(refusal(bytes), StoreError::Kind::kUnavailable);
  }
}

TEST(RootRecord, BadBytesGiveAnError) {
  const Bytes good = encode_root(kSampleRoot);
  for (auto end = good.begin(); end != good.end(); ++end) {
    EXPECT_EQ(refusal({good.begin(), end}), StoreError::Kind::kUnreadable);
  }
  // The magic, the page size, the page count, both inode fields, both counts, the overlay's page.
  for (const std::size_t position : {0U, 17U, 23U, 31U, 39U, 43U, 47U, 67U}) {
    Bytes bytes = good;
    bytes[position] = 0xff;
    EXPECT_EQ(refusal(bytes), StoreError::Kind::kUnreadable) << position;
  }
}

TEST(PageFile, AgreesWithAModelThroughSavesTruncationsAndReopenings) {
  for (unsigned seed = 1; seed <= 3; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937 random(seed);
    test::MemoryLog log;
    std::optional<PageFile> file(std::in_place, log, RootRecord{});
    std::map<PageIndex, Page> model;
    for (int round = 0; round < 40; ++round) {
      // Three clusters, so that there are holes and a second directory.
      for (auto writes = 1 + random() % (round % 3 == 0 ? 200 : 20); writes > 0; --writes) {
        const auto index = static_cast<PageIndex>(random() % 3 * 40'000 + random() % 600);
        store_integer(std::span(model[index]).first(8), random());
        file->write(index, model[index]);
      }
      if (random() % 8 == 0) {
        const auto count = static_cast<PageIndex>(1 + random() % file->page_count());
        file->truncate(count);
        model.erase(model.lower_bound(count), model.end());
      }
      RootRecord root{.inode_limit = 1};
      file->save(root);
      if (random() % 2 == 0) file.emplace(log, decode_root(encode_root(root)));

      for (const auto& [index, expected] : model) {
        Page page;
        file->read(index, page);
        ASSERT_EQ(page, expected) << index;
      }
      std::uint64_t counted_bytes = 0;
      std::size_t pages = 0;
      for (const store::SegmentId id : file->map().segments()) {
        counted_bytes += file->map().bytes_in(id);
        for (const Original& original :
             file->map().stored_at([&](store::Address address) { return address.segment == id; })) {
          if (original.id.kind == MetadataId::Kind::kPage) ++pages;
        }
      }
      const std::size_t addresses =
          file->map().stored_at([](store::Address) { return true; }).size();
      ASSERT_EQ(counted_bytes, addresses * kPageBytes);
      ASSERT_EQ(pages, model.size());
    }
  }
}

TEST(CopyIndex, HasTheDocumentedBytes) {
  test::MemoryLog log;
  CopyIndex index(log, {});
  index.set({MetadataId::Kind::kPage, 0}, {{2, 3}, {4, 5}});
  index.save(0x0708);
  // clang-format off
  Bytes saved = {2, 0, 0, 0,  0, 0, 0, 0};  // The leaf's block, whose first pair is empty.
  saved.resize(40);
  for (const int value : {2, 3, 4, 5}) put_integer(saved, 8, static_cast<std::uint64_t>(value));
  saved.insert(saved.end(), {
      0, 0, 0, 0,  1, 0, 0, 0,  1, 0, 0, 0, 0, 0, 0, 0,  0, 0, 0, 0, 0, 0, 0, 0,  72, 0, 0, 0,
      'R', 'G', 'F', 'S', 'C', 'O', 'P', 'Y',  1, 0, 0, 0,  8, 7, 0, 0, 0, 0, 0, 0,
      0, 0, 0, 0,  1, 0, 0, 0,  1, 0, 0, 0, 0, 0, 0, 0,  72, 0, 0, 0, 0, 0, 0, 0,  28, 0, 0, 0});
  // clang-format on
  Bytes written(log.counts().appended_bytes);
  log.read({1, 0}, written);
  EXPECT_EQ(written, saved);
}

class TreeTest : public testing::Test {
 protected:
  void add_inodes(InodeId from, InodeId to) {
    Tree::Transaction transaction(*tree);
    for (InodeId id = from; id < to; ++id) tree->inodes().insert({.id = id, .size_bytes = id});
    transaction.commit();
  }
  void reopen() {
    commit(log, tree->save(1'000'000));
    tree.emplace(log);
  }

  test::MemoryLog log;
  std::optional<Tree> tree{std::in_place, log};
};

TEST_F(TreeTest, OpeningReadsTheSameFewPagesHoweverManyInodesThereAre) {
  const auto bytes_read_to_open = [&] {
    commit(log, tree->save(1'000'000));
    const std::uint64_t before = log.counts().read_bytes;
    tree.emplace(log);
    return log.counts().read_bytes - before;
  };
  add_inodes(1, 10'000);
  const std::uint64_t small = bytes_read_to_open();
  add_inodes(10'000, 100'000);
  EXPECT_EQ(bytes_read_to_open(), small);
  EXPECT_LE(small, 6 * kPageBytes);
  EXPECT_EQ(tree->inodes().find(77'777)->size_bytes, 77'777U);
}

TEST_F(TreeTest, AnUnreadablePageUndoesOneTransactionAndNoEarlierOne) {
  add_inodes(1, 10'000);
  reopen();
  add_inodes(10'000, 10'001);
  const auto change_two = [&] {
    Tree::Transaction transaction(*tree);
    tree->inodes().insert({.id = 10'001});
    tree->usage().add_live({{9, 0}, 100});
    log.fail_reads([](store::Piece) { return true; });
    tree->inodes().update({.id = 5'000});
    transaction.commit();
  };
  EXPECT_THROW(change_two(), StoreError);
  log.before_read({});

  EXPECT_EQ(tree->usage().total_live_bytes(), 0U);
  EXPECT_FALSE(tree->inodes().find(10'001));
  reopen();
  EXPECT_EQ(tree->inodes().count(), 10'000U);
  EXPECT_TRUE(tree->inodes().find(10'000));
  EXPECT_FALSE(tree->inodes().find(10'001));
  EXPECT_EQ(tree->inodes().find(5'000)->size_bytes, 5'000U);
}

TEST_F(TreeTest, ExtentsJoinOnlyWhereTheyMeetInBothFileAndLog) {
  const Tree::Transaction transaction(*tree);
  ExtentTable& extents = tree->extents();
  extents.add({2, 0, 10, {1, 100}});
  extents.add({2, 10, 10, {1, 110}});
  extents.add({2, 20, 10, {1, 121}});
  extents.add({2, 31, 10, {1, 131}});
  extents.add({2, 41, 10, {2, 141}});
  const std::vector<Extent> found = extents.within(2, 5, 100);
  ASSERT_EQ(found.size(), 4U);
  EXPECT_EQ(found[0].bytes, 15U);
  EXPECT_EQ(found[0].address, (store::Address{1, 105}));
}

TEST_F(TreeTest, CheckNamesEachKindOfDisagreement) {
  Tree::Transaction transaction(*tree);
  tree->inodes().insert({.id = 1, .mode = 040755, .links = 2, .parent = 1, .next_cookie = 5});
  tree->inodes().insert({.id = 2, .mode = 0100644, .links = 2, .xattr_name_bytes = 3});
  tree->inodes().insert({.id = 3, .mode = 040755, .parent = 2});
  tree->entries().put({1, "file", 3, 2, 0100000});
  tree->entries().put({1, "nothing", 3, 9, 0100000});
  tree->entries().put({1, "late", 5, 3, 040000});
  tree->extents().add({2, 0, 10, {4, 0}});
  transaction.commit();

  std::string problems;
  for (const std::string& problem : tree->check({})) problems += problem + "\n";
  for (const char* expected :
       {"inode 9 is named", "inode 1 has entries", "inode 1 has two", "inode 3 names the wrong",
        "inode 2 has the wrong link", "inode 3 disagrees", "inode 2 has the wrong count of alloc",
        "inode 2 has extents", "inode 2 has the wrong count of xattr", "segment 4 is needed",
        "segment 4 has the wrong"}) {
    EXPECT_NE(problems.find(expected), std::string::npos) << expected << " in\n" << problems;
  }
}

}  // namespace
}  // namespace regenfs::tree
