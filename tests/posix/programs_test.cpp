// What real programs do to a mount, and has gone wrong on other filesystems.
#include <fmt/format.h>
#include <sys/mount.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <thread>

#include "tests/posix/posix_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using Programs = PosixFixture;

long count_entries(const Path& folder) {
  return std::distance(fs::recursive_directory_iterator(folder), {});
}

TEST_F(Programs, ThirtyTwoThreadsCreateRenameAndListDuringCollectionAndScrub) {
  constexpr int kThreads = 32;
  constexpr int kKeptFiles = 4;
  fs::create_directory(at("shared"));
  std::atomic<bool> done = false;
  std::array<std::atomic<int>, kThreads> rounds{};
  const auto name = [&](int thread, int round) {
    return at(fmt::format("shared/{}-{}", thread, round % kKeptFiles));
  };
  const auto bytes = [](int thread, int round) {
    return random_bytes(20'000, round * 100 + thread);
  };
  std::vector<std::jthread> threads;
  for (int thread = 0; thread < kThreads; ++thread) {
    threads.emplace_back([&, thread] {
      EXPECT_NO_THROW(for (int round = 0; !done; rounds[thread] = ++round) {
        const Path temporary = at(fmt::format("new-{}", thread));
        write_file(temporary, bytes(thread, round), round % 8 == 0 ? Durable::kYes : Durable::kNo);
        fs::rename(temporary, name(thread, round));
        EXPECT_GT(count_entries(at("shared")), std::min(round, kKeptFiles - 1));
      });
    });
  }
  // No thread stalls: each gets further between one command and the next.
  for (const char* upkeep : {"gc", "scrub", "gc", "scrub"}) {
    for (const std::atomic<int>& round : rounds) {
      const int before = round;
      EXPECT_TRUE(eventually([&] { return round > before || HasFailure(); }));
    }
    EXPECT_TRUE(exits(command(upkeep), 0));
  }
  done = true;
  threads.clear();
  remount();
  for (int thread = 0; thread < kThreads; ++thread) {
    for (int round = std::max(0, rounds[thread] - kKeptFiles); round < rounds[thread]; ++round) {
      EXPECT_TRUE(read_file(name(thread, round)) == bytes(thread, round));
    }
  }
}

TEST_F(Programs, GitClonesCollectsAndChecks) {
  const auto git = [&](const Path& directory, Words words) {
    words.insert(words.begin(), {"git", "-c", "user.name=test", "-c", "user.email=test@localhost"});
    return run(words, {.environment = {"GIT_CONFIG_GLOBAL=/dev/null"}, .directory = directory});
  };
  ASSERT_TRUE(exits(git(mount_point(), {"init", "origin"}), 0));
  for (int commit = 0; commit < 3; ++commit) {
    for (int i = commit; i < 150; i += commit + 1) {
      write_file(at(fmt::format("origin/d{}/f{}", i % 7, i)), random_bytes(100 * i, commit + i));
    }
    ASSERT_TRUE(exits(git(at("origin"), {"add", "."}), 0));
    ASSERT_TRUE(exits(git(at("origin"), {"commit", "-m", "change"}), 0));
  }
  ASSERT_TRUE(exits(git(mount_point(), {"clone", "--no-local", "origin", "clone"}), 0));
  for (const char* repository : {"origin", "clone"}) {
    ASSERT_TRUE(exits(git(at(repository), {"gc", "--prune=now"}), 0));
    remount();
    EXPECT_TRUE(exits(git(at(repository), {"fsck", "--full", "--strict"}), 0));
    // This one trusts the index's inode numbers and times, and so fails if they have changed.
    EXPECT_TRUE(exits(git(at(repository), {"diff-files", "--exit-code"}), 0));
  }
}

TEST_F(Programs, TheDescriptorThatCreatedAReadOnlyFileCanWriteIt) {
  {
    const OpenFile file(at("object"), O_CREAT | O_EXCL | O_WRONLY, 0444);
    EXPECT_TRUE(file.put("packed bytes", 0));
    EXPECT_EQ(errno_of(ftruncate(file.fd(), 6)), 0);
    EXPECT_EQ(errno_of(fsync(file.fd())), 0);
  }
  remount();
  EXPECT_EQ(read_file(at("object")), "packed");
  EXPECT_EQ(status(at("object")).st_mode & 0222, 0U);
}

TEST_F(Programs, TwoSqliteWritersAndAVacuumLeaveASoundDatabase) {
  for (const char* mode : {"wal", "delete"}) {
    const Words sqlite = {"sqlite3", "-bail", "-cmd", ".timeout 100000", at(mode)};
    ASSERT_TRUE(exits(
        run(sqlite, {.input = fmt::format("PRAGMA journal_mode={}; CREATE TABLE t(key, value);"
                                          "CREATE INDEX i ON t(key); CREATE TABLE n(count);"
                                          "INSERT INTO n VALUES (0);",
                                          mode)}),
        0, mode));
    std::string script;
    for (int i = 0; i < 40; ++i) {
      script +=
          "BEGIN IMMEDIATE; INSERT INTO t VALUES (random(), randomblob(9000));"
          "UPDATE n SET count = count + 1; COMMIT;\n";
    }
    Process first(sqlite, {.input = script});
    Process second(sqlite, {.input = script});
    EXPECT_TRUE(exits(first.wait(), 0));
    EXPECT_TRUE(exits(second.wait(), 0));
    EXPECT_TRUE(exits(run(sqlite, {.input = "DELETE FROM t WHERE rowid % 2; VACUUM;"}), 0));
    remount();
    EXPECT_EQ(
        run(sqlite, {.input = "PRAGMA integrity_check; SELECT count(*), count FROM t, n;"}).out,
        "ok\n40|80\n");
  }
}

class FileHandle {
 public:
  explicit FileHandle(const Path& path) {
    int mount_id = 0;
    get()->handle_bytes = MAX_HANDLE_SZ;
    EXPECT_EQ(errno_of(name_to_handle_at(AT_FDCWD, path.c_str(), get(), &mount_id, 0)), 0);
  }
  OpenFile open(const Path& mount_point) {
    const OpenFile root(mount_point, O_RDONLY);
    return OpenFile(open_by_handle_at(root.fd(), get(), O_RDONLY | O_CLOEXEC));
  }

 private:
  file_handle* get() { return reinterpret_cast<file_handle*>(bytes_.data()); }
  alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> bytes_{};
};

TEST_F(Programs, AFileHandleOpensTheSameFileOrNone) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can open a file by its handle";
  write_file(at("a/b/kept"), "kept");
  write_file(at("deleted"), "deleted");
  FileHandle kept(at("a/b/kept"));
  FileHandle directory(at("a/b"));
  FileHandle deleted(at("deleted"));
  fs::remove(at("deleted"));
  fs::rename(at("a"), at("moved"));
  for (int round = 0; round < 2; ++round) {
    write_file(at("deleted"), "another file");
    // Changing a mount's flags makes the kernel forget the names and inodes that are not in use.
    ASSERT_EQ(errno_of(::mount("", mount_point().c_str(), "", MS_REMOUNT | MS_NOATIME, "")), 0);
    EXPECT_EQ(kept.open(mount_point()).get(100, 0), "kept");
    EXPECT_EQ(fs::read_symlink(fmt::format("/proc/self/fd/{}", directory.open(mount_point()).fd())),
              at("moved/b"));
    EXPECT_TRUE(eventually([&] { return deleted.open(mount_point()).error() == ESTALE; }));
    remount();
  }
}

long anonymous_kibibytes(pid_t process) {
  std::ifstream lines(fmt::format("/proc/{}/status", process));
  long kibibytes = -1;
  for (std::string word; lines >> word;) {
    if (word == "RssAnon:") lines >> kibibytes;
  }
  return kibibytes;
}

// REGENFS_TEST_FILES=200000 runs it at full size.
TEST_F(Programs, MemoryLevelsOffAsFilesComeAndGo) {
  const char* chosen = std::getenv("REGENFS_TEST_FILES");
  const long files = chosen != nullptr ? std::atol(chosen) : 6000;
  unmount();
  const auto daemon = mount_in_foreground();
  std::vector<long> kibibytes;
  for (int round = 0; round < 5; ++round) {
    for (long i = 0; i < files; ++i) {
      const Path directory = at(fmt::format("tree/{}", i / 1000));
      if (i % 1000 == 0) fs::create_directories(directory);
      ASSERT_EQ(OpenFile(directory / fmt::format("{:0200}", i), O_CREAT | O_WRONLY).error(), 0);
    }
    EXPECT_EQ(count_entries(at("tree")), files + (files + 999) / 1000);
    fs::remove_all(at("tree"));
    // An inode that the daemon still held for the kernel would stay in use.
    EXPECT_TRUE(eventually([&] { return inodes_in_use() == 1; }));
    EXPECT_EQ(errno_of(fsync(OpenFile(mount_point(), O_RDONLY).fd())), 0);
    kibibytes.push_back(anonymous_kibibytes(daemon->pid()));
  }
  const long level = std::max(kibibytes[1], kibibytes[2]);
  EXPECT_GT(level, 0);
  EXPECT_LT(std::min(kibibytes[3], kibibytes[4]), level + level / 4 + 8 * 1024)
      << testing::PrintToString(kibibytes);
  unmount();
}

TEST_F(Programs, MountingAgainRightAfterFusermountLosesNoClosedFile) {
  constexpr int kRounds = 100;
  for (int round = 0; round < kRounds; ++round) {
    write_file(at(std::to_string(round)), random_bytes(100'000, round));
    ASSERT_TRUE(exits(run({"fusermount3", "-u", mount_point()}), 0));
    mount();
  }
  for (int round = 0; round < kRounds; ++round) {
    EXPECT_TRUE(read_file(at(std::to_string(round))) == random_bytes(100'000, round)) << round;
  }
}

TEST_F(Programs, SigtermDuringACopyLosesNoClosedFile) {
  unmount();
  const auto daemon = mount_in_foreground();
  std::atomic<int> closed = 0;
  // Through a descriptor, so that nothing lands in the bare mount point afterwards.
  const OpenFile root(mount_point(), O_RDONLY);
  std::jthread copier([&] {
    while (OpenFile(openat(root.fd(), std::to_string(closed).c_str(), O_CREAT | O_WRONLY, 0644))
               .put(random_bytes(50'000, closed), 0)) {
      ++closed;
    }
  });
  EXPECT_TRUE(eventually([&] { return closed > 100; }));
  daemon->signal(SIGTERM);
  EXPECT_TRUE(exits(daemon->wait(), 0));
  copier.join();
  EXPECT_FALSE(mounted());
  mount();
  for (int i = 0; i < closed; ++i) {
    ASSERT_TRUE(read_file(at(std::to_string(i))) == random_bytes(50'000, i)) << i;
  }
}

}  // namespace
}  // namespace regenfs::test
