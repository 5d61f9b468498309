// Damage beyond the code, through the real program: check, salvage and extract.
#include <fcntl.h>
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <optional>
#include <set>

#include "fs/salvage/pages/btrees.h"
#include "fs/util/owned_descriptor.h"
#include "tests/mount/pool.h"
#include "tests/support/shard_damage.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr int kSmallFiles = 600;

class Salvage : public DirectoryPool {
 protected:
  static Words code() { return {"--code", "reed-solomon:k=4"}; }
  static std::string small_name(int number) { return fmt::format("d{}/f{}", number % 5, number); }

  MemberPaths members(const std::vector<int>& numbers = one_to(6)) const {
    MemberPaths paths;
    for (const int number : numbers) paths.push_back(member(number));
    return paths;
  }

  Snapshot all_members() const {
    Snapshot all;
    for (const int number : one_to(6)) {
      for (const auto& [path, state] : snapshot(member(number))) {
        all[fmt::format("{}/{}", number, path)] = state;
      }
    }
    return all;
  }

  void make_small_files() const {
    init(6, code());
    mount();
    for (int number = 0; number < kSmallFiles; ++number) {
      write_file(mount_point() / small_name(number), random_bytes(300, number));
    }
    unmount();
  }

  // Loses a little of /large.
  Snapshot make_with_lost_data(Words flags = {}) const {
    const Words key = flags;
    if (!key.empty()) flags.emplace_back("--encrypt");
    flags.insert(flags.end(), {"--code", "reed-solomon:k=4"});
    init(6, flags);
    mount(key);
    fill(4 * kMiB);
    Snapshot written = snapshot(mount_point());
    unmount();
    for (const int number : {1, 2, 3}) corrupt(number, 8 * kKiB);
    return written;
  }

  void destroy_roots(const std::vector<salvage::Btree>& btrees) const {
    std::vector<std::uint32_t> pages = {salvage::kSchemaPage};
    for (const salvage::Btree btree : btrees) pages.push_back(root_page_of(btree));
    destroy_pages(members(), pages);
  }

  Fields salvage_json(Words flags = {}, int exit_code = 0) const {
    flags.emplace_back("--json");
    const Outcome outcome = command("salvage", flags);
    EXPECT_TRUE(exits(outcome, exit_code));
    return Fields(outcome.out);
  }

  void expect_healthy(const Words& key = {}) const {
    EXPECT_TRUE(exits(command("status"), 0));
    EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
    EXPECT_TRUE(exits(command("check", key), 0, "consistent"));
    EXPECT_TRUE(exits(command("salvage", key), 0, "Nothing to salvage"));
  }

  // Gives nothing if the file is missing or a read fails.
  static std::optional<std::string> try_read(const fs::path& path) {
    const OwnedDescriptor file(open(path.c_str(), O_RDONLY));
    std::string contents;
    std::string step(64 * kKiB, '\0');
    for (ssize_t got = 0; (got = read(file.get(), step.data(), step.size())) != 0;) {
      if (got < 0) return std::nullopt;
      contents.append(step, 0, static_cast<std::size_t>(got));
    }
    return contents;
  }

  // Returns how many of the small files are whole. Each of the others must be reported.
  static int count_whole(const fs::path& top, const Words& reported) {
    int whole = 0;
    for (int number = 0; number < kSmallFiles; ++number) {
      const fs::path path = "/" + small_name(number);
      if (try_read(top / path.relative_path()) == random_bytes(300, number)) {
        ++whole;
        continue;
      }
      EXPECT_THAT(reported,
                  Contains(testing::AnyOf(path.string(), path.parent_path().string(), "/")));
    }
    return whole;
  }

  // Two files in two sessions. Returns the commits of the second, the last of which are twins.
  std::vector<member::PartHeader> make_two_sessions(const Words& key = {}) const {
    Words flags = code();
    flags.insert(flags.end(), key.begin(), key.end());
    if (!key.empty()) flags.emplace_back("--encrypt");
    init(6, flags);
    mount(key);
    write_file(mount_point() / "first", "one", Durable::kYes);
    unmount();
    const member::Position before = frames_of(member(1)).back().position;
    mount(key);
    write_file(mount_point() / "second", "two", Durable::kYes);
    unmount();
    std::vector<member::PartHeader> commits = frames_of(member(1));
    std::erase_if(commits,
                  [&](const auto& frame) { return !frame.commit || frame.position <= before; });
    return commits;
  }

  Words make_key() const {
    write_file(folder() / "key", random_bytes(32, 9));
    fs::permissions(folder() / "key", fs::perms::owner_read);
    return {"--key-file", folder() / "key"};
  }
};

TEST_F(Salvage, OnASoundVolumeNothingChanges) {
  make_filled(6, code());
  const Snapshot before = all_members();
  EXPECT_EQ(Fields(command("check", {"--json"}).out).text("/consistent"), "true");
  EXPECT_EQ(salvage_json({"--dry-run"}).text("/sound"), "true");
  EXPECT_TRUE(exits(command("salvage"), 0, "nothing was changed"));
  EXPECT_EQ(all_members(), before);
  mount();
  EXPECT_TRUE(exits(command("check"), 0));
  EXPECT_TRUE(exits(command("salvage"), 0, "nothing was changed"));
  EXPECT_FALSE(fs::exists(mount_point() / "lost+found"));
  unmount();
}

TEST_F(Salvage, LostDataIsNamedAndGivenUpAndTheRestOfTheFileStays) {
  const Snapshot written = make_with_lost_data();
  const Snapshot before = all_members();
  EXPECT_THAT(salvage_json({"--dry-run"}, 3).column("/losses", "path"), ElementsAre("/large"));
  EXPECT_EQ(all_members(), before);

  const Fields done = salvage_json();
  EXPECT_THAT(done.column("/losses", "kind"), ElementsAre("data_lost"));
  EXPECT_LT(done.number("/losses/0/bytes"), 64 * kKiB);
  EXPECT_EQ(done.text("/report_paths/0"), "/lost+found/salvage-report.txt");
  expect_healthy();
  EXPECT_TRUE(exits(command("extract", {"/large", "out"}), 3, "out.damaged"));
  EXPECT_EQ(read_file(folder() / "out.damaged").substr(0, 100 * kKiB),
            random_bytes(4 * kMiB, 1).substr(0, 100 * kKiB));

  mount();
  EXPECT_THAT(read_file(mount_point() / "lost+found/salvage-report.txt"), HasSubstr("\t/large\n"));
  EXPECT_EQ(try_read(mount_point() / "large"), std::nullopt);
  write_file(mount_point() / "large", random_bytes(4 * kMiB, 1));
  fs::remove_all(mount_point() / "lost+found");
  EXPECT_EQ(snapshot(mount_point()), written);
  unmount();
}

TEST_F(Salvage, AfterLostMetadataWithTwoMembersGoneTheVolumeEndsHealthy) {
  make_small_files();
  destroy_roots(
      {salvage::kInodes, salvage::kEntries, salvage::kEntriesByCookie, salvage::kExtents});
  for (const int number : {5, 6}) fs::remove_all(member(number));
  EXPECT_TRUE(exits(command("check"), 3, "regenfs salvage"));
  const Snapshot first = snapshot(member(1));
  command("extract", {"/", "out"});
  EXPECT_EQ(snapshot(member(1)), first);

  EXPECT_TRUE(exits(command("repair"), 3, "salvage"));
  const Words reported = salvage_json().column("/losses", "path");
  mount();
  const int whole = count_whole(mount_point(), reported);
  EXPECT_GT(whole, kSmallFiles / 2);
  EXPECT_EQ(count_whole(folder() / "out", reported), whole);
  for (const fs::directory_entry& entry : fs::directory_iterator(mount_point()))
    fs::remove_all(entry);
  unmount();
  EXPECT_TRUE(exits(command("gc"), 0));
  expect_healthy();
}

TEST_F(Salvage, ExtractNeedsNoPageThatTheCopyDoesNotUse) {
  make_small_files();
  destroy_pages(members(),
                {root_page_of(salvage::kSegments), root_page_of(salvage::kExtentsByAddress)});
  EXPECT_THAT(command("extract", {"/", "out"}).out, HasSubstr("Extracted"));
  // A few files may share a block with those pages.
  EXPECT_GE(count_whole(folder() / "out", {"/"}), kSmallFiles - 20);
}

TEST_F(Salvage, NothingIsGivenUpWhileAMemberIsAwayWithoutForce) {
  const Snapshot written = make_filled(6, code(), 4 * kMiB);
  for (const int number : {1, 2}) corrupt(number, 8 * kKiB);
  hide(6);
  const Snapshot shards = snapshot(member(1) / "shards");
  EXPECT_TRUE(exits(command("salvage"), 2, "member 6"));
  EXPECT_EQ(snapshot(member(1) / "shards"), shards);
  restore(6);
  EXPECT_TRUE(exits(command("salvage"), 0, "nothing was given up"));
  EXPECT_EQ(contents(), written);

  for (const int number : {1, 2}) corrupt(number, 8 * kKiB);
  fs::remove_all(member(6));
  EXPECT_THAT(salvage_json({"--force"}).column("/losses", "path"), ElementsAre("/large"));
  expect_healthy();
}

TEST_F(Salvage, ALastCommitThatHasATwinCostsNothing) {
  const std::vector<member::PartHeader> commits = make_two_sessions();
  destroy_frame(members({3, 4, 5}), commits.back());
  EXPECT_THAT(salvage_json().column("/losses", "path"), IsEmpty());
  expect_healthy();
  EXPECT_TRUE(contents().contains("second"));
}

TEST_F(Salvage, WithBothTwinsLostItOffersACommitBefore) {
  for (const member::PartHeader& commit : make_two_sessions()) {
    destroy_frame(members({3, 4, 5}), commit);
  }
  EXPECT_TRUE(exits(command("status"), 3, "salvage"));
  EXPECT_TRUE(exits(command("mount", {mount_point()}), 3, "regenfs salvage"));
  const Snapshot before = all_members();
  EXPECT_TRUE(exits(command("check"), 3, "commit"));
  EXPECT_TRUE(exits(command("extract", {"/", "out"}), 3, "commit"));
  EXPECT_EQ(read_file(folder() / "out/first"), "one");
  EXPECT_TRUE(exits(command("salvage", {"--dry-run"}), 3, "rolled_back"));
  EXPECT_EQ(all_members(), before);

  EXPECT_THAT(salvage_json().column("/losses", "kind"), ElementsAre("rolled_back"));
  expect_healthy();
  const Snapshot after = contents();
  EXPECT_TRUE(after.contains("first"));
  EXPECT_FALSE(after.contains("second"));
}

TEST_F(Salvage, TheKeyIsNeededOnlyIfDataIsLost) {
  const Words key = make_key();
  make_with_lost_data(key);
  EXPECT_TRUE(exits(command("salvage"), 2, "passphrase"));
  EXPECT_THAT(salvage_json(key).column("/losses", "path"), ElementsAre("/large"));
  corrupt(1);
  EXPECT_TRUE(exits(command("salvage"), 0, "nothing was given up"));
  expect_healthy(key);
}

TEST_F(Salvage, UnderAMountTheKernelForgetsTheOldTree) {
  make_small_files();
  mount();
  write_file(mount_point() / "large", random_bytes(4 * kMiB, 1), Durable::kYes);
  OwnedDescriptor kept(open((mount_point() / small_name(7)).c_str(), O_RDWR));
  EXPECT_EQ(try_read(mount_point() / "large"), random_bytes(4 * kMiB, 1));
  EXPECT_FALSE(fs::exists(mount_point() / "lost+found"));
  EXPECT_EQ(std::distance(fs::directory_iterator(mount_point()), {}), 6);
  for (const int number : {1, 2, 3}) corrupt(number, 8 * kKiB);

  EXPECT_THAT(salvage_json().column("/losses", "path"), ElementsAre("/large"));
  EXPECT_EQ(try_read(mount_point() / "large"), std::nullopt);
  EXPECT_TRUE(fs::exists(mount_point() / "lost+found/salvage-report.txt"));
  EXPECT_FALSE(fs::exists(mount_point() / "lost+found/salvage-unfinished.txt"));
  EXPECT_EQ(std::distance(fs::directory_iterator(mount_point()), {}), 7);
  EXPECT_EQ(pwrite(kept.get(), random_bytes(300, 7).data(), 300, 0), 300);
  write_file(mount_point() / "new", "after", Durable::kYes);
  expect_healthy();
  EXPECT_EQ(count_whole(mount_point(), {}), kSmallFiles);
  kept = {};
  unmount();
}

TEST_F(Salvage, UnderAMountALostNameIsGoneFromTheKernelToo) {
  init(6, code());
  mount();
  // Long names give the entries more pages than the other tables have.
  const auto name = [](int number) { return fmt::format("{:x<200}", number); };
  for (int number = 0; number < 200; ++number) write_file(mount_point() / name(number), "text");
  unmount();
  const std::vector<store::Address> doomed = places_of_pages(
      members(), leaves_of(members(), {salvage::kEntries, salvage::kEntriesByCookie}));
  mount();
  EXPECT_EQ(snapshot(mount_point()).size(), 200);
  destroy_places(members(), doomed);

  const Words paths = salvage_json().column("/losses", "path");
  EXPECT_THAT(paths, Contains("/"));
  std::set<std::string> listed;
  for (const auto& entry : fs::directory_iterator(mount_point()))
    listed.insert(entry.path().filename());
  EXPECT_LT(listed.size(), 200);
  for (int number = 0; number < 200; ++number) {
    EXPECT_EQ(fs::exists(mount_point() / name(number)), listed.contains(name(number))) << number;
  }
  expect_healthy();
  unmount();
}

TEST_F(Salvage, AKillAfterARollbackDoesNotLoseThatNews) {
  for (const member::PartHeader& commit : make_two_sessions()) {
    destroy_frame(members({3, 4, 5}), commit);
  }
  const std::string label = read_file(member(1) / "label.0");
  const std::unique_ptr<Process> first = start("salvage", {"--limit-rate", "1K"});
  ASSERT_TRUE(eventually([&] { return read_file(member(1) / "label.0") != label; }));
  first->signal(SIGKILL);
  first->wait();
  EXPECT_THAT(salvage_json().column("/losses", "kind"), ElementsAre("rolled_back"));
  expect_healthy();
}

TEST_F(Salvage, AKillAfterItsCommitDoesNotLoseTheReport) {
  make_with_lost_data();
  const std::size_t frames = frames_of(member(6)).size();
  // The first new frames are those of its commit. The limit then slows the moving of data.
  const std::unique_ptr<Process> first = start("salvage", {"--limit-rate", "8M"});
  ASSERT_TRUE(eventually([&] { return frames_of(member(6)).size() > frames + 1; }));
  first->signal(SIGKILL);
  const std::string before_the_kill = first->wait().out;
  EXPECT_THAT(before_the_kill + command("salvage").out, HasSubstr("  /large ("));
  expect_healthy();
}

TEST_F(Salvage, ItCanBeKilledAgainAndAgain) {
  make_small_files();
  destroy_roots({salvage::kInodes, salvage::kEntries, salvage::kEntriesByCookie});
  const Words foreseen = salvage_json({"--dry-run"}, 3).column("/losses", "path");
  for (useconds_t wait = 2000;; wait += wait / 4) {
    const std::unique_ptr<Process> attempt = start("salvage");
    usleep(wait);
    attempt->signal(SIGKILL);
    const Outcome outcome = attempt->wait();
    if (outcome.exit_code == 128 + SIGKILL) continue;
    ASSERT_TRUE(exits(outcome, 0));
    break;
  }
  expect_healthy();
  mount();
  EXPECT_GT(count_whole(mount_point(), foreseen), kSmallFiles / 2);
  const std::string report = read_file(mount_point() / "lost+found/salvage-report.txt");
  for (const std::string& path : foreseen) EXPECT_THAT(report, HasSubstr('\t' + path + '\n'));
  unmount();
}

}  // namespace
}  // namespace regenfs::test
