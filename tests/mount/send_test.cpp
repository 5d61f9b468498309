// `send`, `receive` and `snapshot diff`, run as a user runs them.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <chrono>
#include <csignal>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

// The fixture's volume sends, and that of copy.yaml receives.
class Send : public DirectoryPool {
 protected:
  void TearDown() override {
    if (!mounts_below(copy()).empty()) must("regenfs unmount copy");
    if (mounted()) unmount();
  }

  fs::path copy() const { return folder() / "copy"; }
  RunOptions shell_options() const {
    return {.environment = {"PATH=" + program().parent_path().string() + ":/usr/bin:/bin"},
            .directory = folder()};
  }
  Outcome shell(const std::string& line) const {
    return run({"bash", "-eo", "pipefail", "-c", line}, shell_options());
  }
  void must(const std::string& line) const { ASSERT_TRUE(exits(shell(line), 0)) << line; }

  void make_copy(const std::string& flags = "") const {
    must("mkdir copy; regenfs init copy.yaml c1 c2 c3 --code reed-solomon:k=2 " + flags);
  }
  // Leaves both volumes mounted, with the snapshot "one" in each and "two" in the sender.
  void prepare_increment() const {
    init(4);
    mount();
    fill();
    make_copy();
    must(R"(regenfs mount copy.yaml copy
            regenfs snapshot create pool.yaml one
            regenfs send pool.yaml one | regenfs receive copy.yaml)");
    write_file(mount_point() / "new", random_bytes(3 * kMiB, 9));
    must("regenfs snapshot create pool.yaml two; regenfs send pool.yaml two --from one > two");
  }
  // Starts a receive, gives it most of the increment, and waits until it has begun to apply that.
  std::unique_ptr<Process> start_stalled_receive(member::Descriptor& pipe) const {
    EXPECT_EQ(mkfifo((folder() / "pipe").c_str(), 0600), 0);
    pipe = member::Descriptor(open((folder() / "pipe").c_str(), O_RDWR | O_CLOEXEC));
    auto receive = std::make_unique<Process>(
        Words{"bash", "-c", "exec regenfs receive copy.yaml < pipe"}, shell_options());
    must("head -c -1 two > pipe; rm pipe");
    return receive;
  }
  void expect_copy_is(const std::string& name) const {
    EXPECT_EQ(snapshot(copy()), snapshot(mount_point() / ".regenfs/snapshots" / name));
  }
};

TEST_F(Send, CopiesBetweenCodesAndKeysWhetherMountedOrNot) {
  write_file(folder() / "key", random_bytes(32, 1));
  write_file(folder() / "other", random_bytes(32, 2));
  const Snapshot first = [&] {
    init(5, {"--encrypt", "--key-file", "key"});
    mount({"--key-file", "key"});
    fill(2 * kMiB);
    return snapshot(mount_point());
  }();
  must(
      "regenfs snapshot create pool.yaml one; date > mnt/new; regenfs snapshot create pool.yaml "
      "two");
  unmount();
  make_copy("--encrypt --key-file other");
  hide(1);
  must("regenfs send pool.yaml one --key-file key > one");
  restore(1);
  EXPECT_TRUE(exits(shell("setsid -w regenfs receive copy.yaml < one"), 2, "give --key-file"));
  EXPECT_TRUE(exits(shell("regenfs receive copy.yaml --key-file other < one"), 0,
                    "Received the snapshot one"));
  must("regenfs mount copy.yaml copy --key-file other");
  EXPECT_EQ(snapshot(copy()), first);

  mount({"--key-file", "key", "-o", "ro"});
  must("regenfs send pool.yaml two --from one | regenfs receive copy.yaml");
  expect_copy_is("two");
}

TEST_F(Send, ProgramsOnTheCopySeeTheNewFilesAtOnce) {
  prepare_increment();
  must(R"(regenfs receive copy.yaml < two
          cd mnt; mkdir d; echo same > d/same; echo short > grows; echo long text > shrinks; cd ..
          regenfs snapshot create pool.yaml three
          regenfs send pool.yaml three --from two | regenfs receive copy.yaml)");
  expect_copy_is("three");
  const member::Descriptor open_file(open((copy() / "grows").c_str(), O_RDONLY | O_CLOEXEC));
  EXPECT_FALSE(fs::exists(copy() / "e"));
  must(R"(cd mnt; touch -r d/same ../time; echo SAME > d/same; touch -r ../time d/same; mv d e
          echo and longer >> grows; echo x > shrinks; rm new; cd ..
          regenfs snapshot create pool.yaml four
          regenfs send pool.yaml four --from three | regenfs receive copy.yaml)");
  expect_copy_is("four");
  EXPECT_EQ(fs::last_write_time(copy() / "grows"), fs::last_write_time(mount_point() / "grows"));
  EXPECT_FALSE(fs::exists(copy() / "d"));

  std::string seen(100, '\0');
  const ssize_t got = pread(open_file.get(), seen.data(), seen.size(), 0);
  EXPECT_TRUE(got < 0 ? errno == ESTALE : seen.substr(0, got) == "short\nand longer\n") << seen;
}

TEST_F(Send, AMappingOnTheCopyWritesNoOldPageOverWhatIsReceived) {
  prepare_increment();
  must(R"(regenfs receive copy.yaml < two
          head -c 3M /dev/urandom > mnt/new; regenfs snapshot create pool.yaml three
          regenfs send pool.yaml three --from two > two)");
  const member::Descriptor file(open((copy() / "new").c_str(), O_RDWR | O_CLOEXEC));
  void* const place = mmap(nullptr, kKiB, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  ASSERT_NE(place, MAP_FAILED);
  member::Descriptor pipe;
  const std::unique_ptr<Process> receive = start_stalled_receive(pipe);
  ++*static_cast<char*>(place);
  EXPECT_EQ(::write(pipe.get(), &read_file(folder() / "two").back(), 1), 1);
  pipe = {};
  EXPECT_TRUE(exits(receive->wait(), 0));
  EXPECT_NE(msync(place, kKiB, MS_SYNC), 0);
  munmap(place, kKiB);
  expect_copy_is("three");
}

TEST_F(Send, ARefusalSaysHowToGoOn) {
  prepare_increment();
  write_file(copy() / "stray", "text");
  const Outcome refused = shell("regenfs receive copy.yaml < two");
  EXPECT_TRUE(exits(refused, 3, "one change is at /stray"));
  const std::size_t start = refused.err.find("regenfs snapshot rollback");
  must(refused.err.substr(start, refused.err.find('`', start) - start));
  EXPECT_TRUE(exits(shell("head -c 2000000 two | regenfs receive copy.yaml"), 3, "cut short"));
  EXPECT_TRUE(exits(shell("regenfs receive copy.yaml < /dev/null"), 3, "the stream is empty"));
  expect_copy_is("one");
  must("regenfs receive copy.yaml < two");
  expect_copy_is("two");

  EXPECT_TRUE(exits(command("send", {"three"}), 2, "no snapshot named 'three'"));
  EXPECT_TRUE(exits(command("send", {"two", "--from", "../x"}), 2, "must not contain"));
  EXPECT_TRUE(exits(command("send", {"two", "--from", "two"}), 2, "another snapshot"));
  EXPECT_TRUE(exits(shell("regenfs send pool.yaml two > /dev/full"), 3, "No space left"));
  EXPECT_TRUE(exits(shell("regenfs send pool.yaml two | head -c 1"), 3, "left before its end"));
}

TEST_F(Send, AReceiveThatIsStoppedOrKilledLeavesTheCopyAsItWas) {
  prepare_increment();
  member::Descriptor pipe;
  std::unique_ptr<Process> receive = start_stalled_receive(pipe);
  EXPECT_TRUE(exits(shell("regenfs status copy.yaml"), 0, "receive"));
  EXPECT_TRUE(exits(shell("touch copy/stray"), 1, "Read-only"));
  must("regenfs scrub copy.yaml");
  expect_copy_is("one");
  receive->signal(SIGINT);
  EXPECT_TRUE(exits(receive->wait(), 3, "interrupted"));

  receive = start_stalled_receive(pipe);
  must("regenfs unmount copy");
  EXPECT_TRUE(exits(receive->wait(), 3, "interrupted"));

  receive = start_stalled_receive(pipe);
  receive->signal(SIGKILL);
  receive->wait();
  must("regenfs check copy.yaml; regenfs mount copy.yaml copy");
  expect_copy_is("one");
  must("regenfs receive copy.yaml < two");
  expect_copy_is("two");
}

TEST_F(Send, ASlowSendKeepsToItsRateAndKeepsItsSnapshots) {
  prepare_increment();
  const auto started = std::chrono::steady_clock::now();
  const std::unique_ptr<Process> send =
      start("send", {"two", "--from", "one", "--limit-rate", "1k"});
  await_progress_of("send");
  must("regenfs gc pool.yaml; regenfs snapshot create pool.yaml three");
  EXPECT_TRUE(exits(shell("regenfs snapshot delete pool.yaml one"), 3, "in use"));
  send->signal(SIGINT);
  const Outcome outcome = send->wait();
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - started;
  EXPECT_EQ(outcome.exit_code, 3);
  EXPECT_LE(static_cast<double>(outcome.out.size()), 1024 * (taken.count() + 1));
  EXPECT_TRUE(eventually([&] { return !status().has("/jobs/0/done_bytes"); }));
  must("regenfs snapshot delete pool.yaml one");
}

TEST_F(Send, ReshapingAndRecompressingEitherSideChangesNoStream) {
  prepare_increment();
  must(R"(regenfs receive copy.yaml < two
          seq 200000 > mnt/text; regenfs snapshot create pool.yaml three
          regenfs send pool.yaml three --from two | regenfs receive copy.yaml
          echo changed | dd of=mnt/text bs=1 seek=70000 conv=notrunc status=none
          regenfs snapshot create pool.yaml four; regenfs send pool.yaml four --from three > before
          echo 'compression: zstd' | tee -a pool.yaml >> copy.yaml
          regenfs unmount mnt; regenfs unmount copy
          regenfs mount pool.yaml mnt; regenfs mount copy.yaml copy
          regenfs gc pool.yaml --recompress; regenfs gc copy.yaml --recompress
          regenfs reshape pool.yaml --code reed-solomon:n=4,k=2
          regenfs reshape copy.yaml --add c4 --code reed-solomon:n=4,k=3
          regenfs send pool.yaml four --from three | tee after | regenfs receive copy.yaml
          cmp before after)");
  EXPECT_LT(fs::file_size(folder() / "after"), 8 * kKiB);
  expect_copy_is("four");
}

TEST_F(Send, DiffListsChangesAsTextAndJson) {
  init(4);
  mount();
  must(R"(cd mnt; touch gone moves edited; cd ..; regenfs snapshot create pool.yaml one
          cd mnt; rm gone; mv moves moved; echo text > edited; touch $'new\n"\xff')");
  const std::string text =
      "modified  /edited\nremoved   /gone\nrenamed   /moves -> /moved\nadded     "
      "/new\\x0a\"\\xff\n";
  EXPECT_EQ(shell("regenfs snapshot diff pool.yaml one").out, text);
  must("regenfs snapshot create pool.yaml two");
  EXPECT_EQ(shell("regenfs snapshot diff pool.yaml two --json").out, "[]\n");
  unmount();
  const Fields changes(shell("regenfs snapshot diff pool.yaml one two --json").out);
  EXPECT_EQ(changes.column("", "change"), (Words{"modified", "removed", "renamed", "added"}));
  EXPECT_EQ(changes.column("", "path"), (Words{"/edited", "/gone", "/moved", "/new\n\"\\xff"}));
  EXPECT_EQ(changes.text("/2/old_path"), "/moves");
  EXPECT_TRUE(exits(shell("regenfs snapshot diff pool.yaml one three"), 2, "no snapshot named"));
}

}  // namespace
}  // namespace regenfs::test
