// Mount, write, delete a member, repair, and read from k: for every code.
#include <fcntl.h>
#include <linux/magic.h>
#include <regenfs/codec.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <random>

#include "tests/codec/table.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

std::shared_ptr<const codec::Code> code_of(std::string_view spec) {
  return codec::Code::create(codec::Spec::parse(spec));
}

// Includes the children that have been waited for.
double kernel_io_count(const std::string& name) {
  const std::string counts = read_file("/proc/self/io");
  return std::stod(counts.substr(counts.find(name + ": ") + name.size() + 2));
}

class Repaired : public DirectoryPool {
 protected:
  // Deletes the member and repairs it. Returns the line of the log.
  Fields delete_and_repair(int number) const {
    const Snapshot before = snapshot(member(number) / "shards");
    fs::remove_all(member(number));
    const std::vector<Fields> lines = repair();
    EXPECT_EQ(lines.size(), 1);
    EXPECT_EQ(lines.at(0).number("/member"), number);
    EXPECT_EQ(lines.at(0).text("/result"), "ok");
    EXPECT_EQ(lines.at(0).text("/method"), "regenerate");
    const Snapshot after = snapshot(member(number) / "shards");
    EXPECT_FALSE(before.empty());
    EXPECT_TRUE(std::ranges::includes(after, before)) << "member " << number << " differs";
    return lines.at(0);
  }

  // n-k members, picked at random from all but `kept`.
  static std::vector<int> most_losses(const codec::Code& code, int kept) {
    std::vector<int> lost = one_to(code.n());
    std::erase(lost, kept);
    std::ranges::shuffle(lost, std::mt19937(code.alpha() + kept));
    lost.resize(code.n() - code.k());
    return lost;
  }
};

class EveryCode : public Repaired, public ::testing::WithParamInterface<TableRow> {};

TEST_P(EveryCode, IsRepairedExactlyAndReadFromKMembers) {
  const auto code = code_of(GetParam().spec);
  const Snapshot written = make_filled(code->n(), {"--code", std::string(GetParam().spec)}, kMiB);
  const int victim = 1 + code->data_symbols() % code->n();
  const Fields line = delete_and_repair(victim);
  EXPECT_EQ(line.text("/code"), code->spec());
  EXPECT_EQ(line.column("/helpers", "member").size(), code->d());
  EXPECT_EQ(contents_without(most_losses(*code, victim)), written);
}

INSTANTIATE_TEST_SUITE_P(Table, EveryCode, ::testing::ValuesIn(kTable),
                         [](const auto& row) { return row.param.name(); });

class Family : public Repaired, public ::testing::WithParamInterface<TableRow> {
 protected:
  Words code_flags() const { return {"--code", std::string(GetParam().spec)}; }

  std::shared_ptr<const codec::Code> code_ = code_of(GetParam().spec);
};

TEST_P(Family, KeepsARealTreeThroughTheRepairOfEachMember) {
  const fs::path tree = "/usr/include/linux/netfilter";
  init(code_->n(), code_flags());
  mount();
  ASSERT_TRUE(exits(run({"cp", "-a", tree, mount_point() / "tree"}), 0));
  unmount();
  mount();
  EXPECT_EQ(snapshot(mount_point() / "tree"), snapshot(tree));
  const Snapshot written = snapshot(mount_point());
  unmount();

  for (const int number : one_to(code_->n())) delete_and_repair(number);
  EXPECT_TRUE(exits(command("status"), 0, "healthy"));
  expect_readable_from_every(code_->k(), one_to(code_->n()), written);
}

TEST_P(Family, StoresAndMovesWhatTheCodePromises) {
  constexpr double kFileBytes = 48 * kMiB;
  const Snapshot written = make_filled(code_->n(), code_flags(), kFileBytes);
  double stored_bytes = 0;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder())) {
    if (entry.is_regular_file()) stored_bytes += static_cast<double>(entry.file_size());
  }
  const double overhead = 1.0 * code_->n() * code_->alpha() / code_->data_symbols();
  EXPECT_GT(stored_bytes, overhead * kFileBytes);
  EXPECT_LT(stored_bytes, 1.05 * overhead * kFileBytes);

  const Fields line = delete_and_repair(2);
  const double bound = 1.0 * code_->d() * code_->beta() / code_->alpha();
  EXPECT_NEAR(line.number("/transferred_bytes") / line.number("/rebuilt_bytes"), bound,
              0.03 * bound);
  const double share = line.number("/transferred_bytes") / code_->d();
  for (const std::string& sent : line.column("/helpers", "transferred_bytes")) {
    EXPECT_NEAR(std::stod(sent), share, 0.03 * share);
  }
  EXPECT_EQ(contents_without(most_losses(*code_, 2)), written);
}

INSTANTIATE_TEST_SUITE_P(Each, Family,
                         ::testing::Values(TableRow{"layered:n=9,k=7,d=8,r=3"},
                                           TableRow{"pm-msr:n=6,k=3,d=4"},
                                           TableRow{"pm-mbr:n=5,k=3,d=4"},
                                           TableRow{"reed-solomon:n=5,k=3"}),
                         [](const auto& row) { return row.param.name(); });

TEST_F(Repaired, TheKernelCountsTheSameReadsAsTheLog) {
  make_filled(9, {}, 192 * kMiB);
  fs::remove_all(member(5));
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder())) {
    const int file = open(entry.path().c_str(), O_RDONLY | O_CLOEXEC);
    posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    close(file);
  }
  const double read_before = kernel_io_count("rchar");
  const double fetched_before = kernel_io_count("read_bytes");
  const Fields line = repair().at(0);
  const double logged = line.number("/disk_read_bytes");
  EXPECT_EQ(line.text("/code"), "layered:n=9,k=7,d=8,r=3");
  EXPECT_NEAR(logged, line.number("/transferred_bytes"), 0.03 * logged);
  EXPECT_NEAR(kernel_io_count("rchar") - read_before, logged, 0.1 * logged);

  struct statfs filesystem {};
  ASSERT_EQ(statfs(folder().c_str(), &filesystem), 0);
  if (filesystem.f_type == EXT4_SUPER_MAGIC || filesystem.f_type == XFS_SUPER_MAGIC) {
    EXPECT_NEAR(kernel_io_count("read_bytes") - fetched_before, logged, 0.1 * logged);
  }
}

TEST_F(Repaired, TwoLostMembersCostAtMostOneWholeDecode) {
  const Snapshot written = make_filled(9, {}, 8 * kMiB);
  fs::remove_all(member(1));
  fs::remove_all(member(6));
  const std::vector<Fields> lines = repair();
  ASSERT_EQ(lines.size(), 2);
  EXPECT_NE(lines[0].text("/method"), "regenerate");
  EXPECT_NE(lines[0].text("/reason"), "");
  EXPECT_LT(lines[0].number("/transferred_bytes") + lines[1].number("/transferred_bytes"),
            1.03 * 7 * lines[0].number("/rebuilt_bytes"));
  EXPECT_EQ(contents_without({2, 3}), written);
}

TEST_F(Repaired, UsesOnlyTheHelpersThatAreNamed) {
  make_filled(6, {"--code", "pm-msr:k=3,d=4"});
  fs::remove_all(member(1));
  const Fields line = repair({"--member", "disk1", "--helpers", "3,4,disk5,6"}).at(0);
  EXPECT_EQ(line.column("/helpers", "member"), (Words{"3", "4", "5", "6"}));
}

TEST_F(Repaired, ShowsATableOfHelpersAndTheSaving) {
  make_filled(9, {}, 8 * kMiB);
  EXPECT_TRUE(exits(command("repair"), 0, "Nothing to repair"));
  fs::remove_all(member(3));
  const Outcome repaired = command("repair");
  EXPECT_TRUE(exits(repaired, 0, "Helper  Symbols"));
  EXPECT_TRUE(exits(repaired, 0, "% less than"));
  EXPECT_EQ(command("log").out, repaired.out);
  EXPECT_EQ(command("log", {"--json"}).out, read_file(folder() / "pool.repair.jsonl"));
}

TEST_F(Repaired, DeletingGivesTheSpaceBack) {
  make_filled(3, {}, 16 * kMiB);
  const double before = status().number("/used_bytes");
  mount();
  fs::remove(mount_point() / "large");
  const Snapshot left = snapshot(mount_point());
  unmount();
  EXPECT_TRUE(exits(command("gc"), 0));
  EXPECT_LT(status().number("/used_bytes"), before / 8);
  EXPECT_EQ(contents(), left);
}

}  // namespace
}  // namespace regenfs::test
