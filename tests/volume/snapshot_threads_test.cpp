// Snapshots that are taken, deleted and rolled back to while other threads change the files.
#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <random>
#include <thread>
#include <utility>

#include "tests/support/sample_text.h"
#include "tests/volume/snapshot_fixture.h"

namespace regenfs::volume {
namespace {

class SnapshotAmongThreads : public SnapshotTest {
 protected:
  // Too many for one step of a cut.
  static constexpr std::uint64_t kExtents = 9000;

  SnapshotAmongThreads() { remount({.background = true}); }

  // Calls `action` once a cut of all the file's extents has begun, in another thread.
  void during_a_cut(const std::function<void(InodeId)>& cut, const std::function<void()>& action) {
    const InodeId file = make_file("file");
    for (std::uint64_t i = 0; i < kExtents; ++i) write(file, 2 * i, "x");
    const std::jthread cutter([&] { EXPECT_ERRNO(0, cut(file)); });
    while (volume->attributes(file).allocated_bytes == kExtents) std::this_thread::yield();
    action();
  }
  void during_a_truncation(const std::function<void()>& action) {
    during_a_cut([&](InodeId file) { volume->truncate(file, 0); }, action);
  }

  void change_files(std::uint64_t seed) {
    std::mt19937_64 random(seed);
    const std::string text = test::sample_text(32 * kKiB, seed);
    for (int count = 0; count < 1500; ++count) {
      const std::string name = std::to_string(random() % 6);
      const std::optional<Attributes> found = volume->lookup(kRootInode, name, Hold::kYes);
      const std::uint64_t offset = random() % 20'000;
      const int error = errno_of([&] {
        if (!found) return (void)make_file(name, text);
        if (count % 23 == 0) return volume->unlink(kRootInode, name);
        if (count % 19 == 0) return volume->rename(kRootInode, name, kRootInode, "0");
        if (count % 17 == 0) return volume->truncate(found->inode, offset);
        write(found->inode, offset, std::string_view(text).substr(offset, random() % 9000));
      });
      EXPECT_TRUE(error == 0 || error == EEXIST || error == ENOENT) << error;
      if (found) volume->release(found->inode);
    }
  }
};

TEST_F(SnapshotAmongThreads, SlowNoneIsTakenInTheMiddleOfATruncation) {
  during_a_truncation([&] { snapshots().create("one"); });
  EXPECT_EQ(volume->attributes(in("one", "file")).size_bytes, 0U);
}

TEST_F(SnapshotAmongThreads, SlowARollbackWaitsForAHoleToBePunched) {
  snapshots().create("one");
  std::string before;
  during_a_cut([&](InodeId file) { volume->allocate(file, 0, kMiB, AllocateMode::kPunchHole); },
               [&] { before = snapshots().roll_back("one").name; });
  EXPECT_EQ(volume->attributes(in(before, "file")).allocated_bytes, 0U);
}

TEST_F(SnapshotAmongThreads, SlowADraftLeavesNoFileHalfCut) {
  std::unique_ptr<Draft> draft;
  during_a_truncation([&] { draft = snapshots().begin_draft(); });
  draft.reset();
  EXPECT_EQ(volume->attributes(at("file")).size_bytes, 0U);
}

TEST_F(SnapshotAmongThreads, SlowAFileThatIsReopenedAsADraftEndsKeepsItsBytes) {
  const InodeId file = make_file("file");
  for (std::uint64_t i = 0; i < kExtents; ++i) write(file, 2 * i, "x");
  const std::string bytes = contents(file);
  volume->copy_range(file, 0, make_file("unopened"), 0, 2000);
  volume->hold(file);
  const std::unique_ptr<Draft> draft = snapshots().begin_draft();
  volume->unlink(kRootInode, "file");
  volume->unlink(kRootInode, "unopened");
  std::atomic<bool> released = false;
  std::jthread closer([&] {
    volume->release(file);
    released = true;
  });
  while (!released && volume->attributes(file).allocated_bytes == kExtents) {
    std::this_thread::yield();
  }
  std::jthread([&] { EXPECT_TRUE(volume->lookup(kRootInode, "file", Hold::kYes)); }).join();
  draft->publish({1}, "received", {});
  closer.join();
  EXPECT_TRUE(contents(file) == bytes);
  volume->release(file);
  EXPECT_EQ(volume->statfs().inodes, 1U);
}

TEST_F(SnapshotAmongThreads, SlowEachStaysAsItWasTaken) {
  volume->set_compression(1);
  std::atomic<int> working = 3;
  std::vector<std::jthread> writers;
  for (const std::uint64_t seed : {1, 2, 3}) {
    writers.emplace_back([&, seed] {
      change_files(seed);
      --working;
    });
  }
  std::deque<std::pair<std::string, TreeText>> kept;
  const auto keep = [&](const Snapshot& taken) {
    kept.emplace_back(taken.name, text_of(in(taken.name)));
  };
  for (std::size_t round = 0; (working > 0 || round < 8) && !HasFailure(); ++round) {
    keep(round % 4 == 3 ? snapshots().roll_back(kept.front().first)
                        : snapshots().create(std::to_string(round)));
    if (round % 3 == 2) volume->collect({.recompress = round % 2 == 0});
    if (kept.size() > 3) {
      const auto doomed = kept.begin() + static_cast<std::ptrdiff_t>(round / 2 % kept.size());
      snapshots().remove({doomed->first});
      kept.erase(doomed);
    }
    for (const auto& [name, text] : kept) EXPECT_EQ(text_of(in(name)), text) << name;
  }
}

}  // namespace
}  // namespace regenfs::volume
