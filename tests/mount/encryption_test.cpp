#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "fs/member/descriptor.h"
#include "tests/mount/pool.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

class Encryption : public DirectoryPool {
 protected:
  Encryption() {
    write_file(folder() / "key", random_bytes(32, 1));
    write_file(folder() / "other key", random_bytes(32, 2));
  }

  // Writes a name, contents, a link and an attribute that all start with "private-".
  Snapshot write_private_things(const Words& flags) const {
    mount(flags);
    std::string contents;
    while (contents.size() < 2 * kMiB) contents += "private-contents ";
    const fs::path file = mount_point() / "private-folder" / "private-name";
    write_file(file, contents);
    write_file(mount_point() / "small", "private-small");
    fs::create_symlink("private-target", mount_point() / "link");
    EXPECT_EQ(setxattr(file.c_str(), "user.private-key", "private-value", 13, 0), 0);
    Snapshot written = snapshot(mount_point());
    unmount();
    return written;
  }

  bool any_file_holds(const std::string& text) const {
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder())) {
      if (entry.is_regular_file() && entry.path().filename() != "key" &&
          read_file(entry).find(text) != std::string::npos) {
        return true;
      }
    }
    return false;
  }

  Outcome with_input(const std::string& input, const Words& arguments) const {
    return regenfs(arguments, {.input = input});
  }

  const Words key_ = {"--key-file", "key"};
};

TEST_F(Encryption, APlainVolumeShowsItsContentsAndRefusesAKey) {
  init(4);
  write_private_things({});
  EXPECT_TRUE(any_file_holds("private-contents"));
  EXPECT_TRUE(any_file_holds("private-name"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "--key-file", "key"}), 2, "not encrypted"));
  EXPECT_TRUE(exits(command("gc", key_), 2, "not encrypted"));
  EXPECT_TRUE(exits(command("extract", {"/", "out", "--key-file", "key"}), 2, "not encrypted"));
  EXPECT_TRUE(exits(command("passphrase"), 2, "not encrypted"));
}

TEST_F(Encryption, HidesEverythingAndIsRepairedAndScrubbedWithoutTheKey) {
  init(4, {"--encrypt", "--key-file", "key"});
  const Snapshot written = write_private_things(key_);
  fs::remove_all(member(1));
  EXPECT_EQ(status().text("/encrypted"), "true");
  repair();
  corrupt(2);
  EXPECT_TRUE(exits(command("scrub"), 0, "mended 1"));
  EXPECT_FALSE(any_file_holds("private-"));
  EXPECT_FALSE(any_file_holds(read_file(folder() / "key")));
  EXPECT_EQ(contents_without({3}, {"-o", "key_file=" + (folder() / "key").string()}), written);
}

TEST_F(Encryption, AMountOptionCanNameAKeyFileWithACommaInIt) {
  init(3, key_);
  fs::rename(folder() / "key", folder() / "a,b");
  EXPECT_TRUE(exits(command("mount", {"mnt", "-o", R"(key_file=a\,b,ro)"}), 0));
  EXPECT_EQ(status().text("/writable"), "false");
  unmount();
}

TEST_F(Encryption, AWrongOrMissingKeyIsAClearErrorThatChangesNothing) {
  init(3, key_);
  write_file(folder() / "empty", "\n");
  const Snapshot before = snapshot(folder());
  EXPECT_TRUE(exits(command("mount", {"mnt", "--key-file", "other key"}), 2, "wrong passphrase"));
  EXPECT_TRUE(exits(command("mount", {"mnt"}), 2, "none was given"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "--key-file", "absent"}), 2, "absent"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "--key-file", "empty"}), 2, "is empty"));
  EXPECT_TRUE(exits(command("mount", {"mnt", "--key-file", "/dev/zero"}), 2, "longer than"));
  EXPECT_TRUE(
      exits(regenfs({"init", "new.yaml", "a", "b", "c", "--encrypt"}), 2, "none was given"));
  EXPECT_EQ(snapshot(folder()), before);
}

TEST_F(Encryption, ThePassphraseChangesMountedOrNot) {
  ASSERT_TRUE(
      exits(with_input("first one\n", {"init", "pool.yaml", "a", "b", "c", "--encrypt"}), 0));
  ASSERT_TRUE(exits(with_input("first one", {"mount", "pool.yaml", "mnt"}), 0));
  write_file(mount_point() / "file", "text");
  EXPECT_TRUE(exits(with_input("guess\nmine\n", {"passphrase", "pool.yaml"}), 2, "wrong"));
  EXPECT_TRUE(exits(with_input("first one\nsecond one\n", {"passphrase", "pool.yaml"}), 0));
  EXPECT_TRUE(exits(command("gc"), 0)) << "a mount has the key already";
  unmount();
  EXPECT_TRUE(exits(with_input("first one\n", {"mount", "pool.yaml", "mnt"}), 2, "wrong"));
  EXPECT_TRUE(
      exits(with_input("second one\n", {"passphrase", "pool.yaml", "--new-key-file", "key"}), 0));
  EXPECT_FALSE(any_file_holds("second one"));
  add_to_config("key_file: key\n");
  EXPECT_TRUE(exits(command("extract", {"file", "out"}), 0));
  EXPECT_EQ(read_file(folder() / "out"), "text");
}

TEST_F(Encryption, ANewKeyThatWouldLockTheUserOutIsRefused) {
  init(3, key_);
  add_to_config("key_file: key\n");
  mount();
  write_file(mount_point() / "inside", "a new key");
  EXPECT_TRUE(exits(command("passphrase", {"--new-key-file", "mnt/inside"}), 2, "inside the"));
  write_file(folder() / "key of words", "old");
  ASSERT_TRUE(exits(command("passphrase", {"--new-key-file", "key of words"}), 0));
  fs::rename(folder() / "key of words", folder() / "key");
  EXPECT_TRUE(exits(with_input("old\nnew\n", {"passphrase", "pool.yaml"}), 2, "the same"));
  unmount();
  EXPECT_EQ(contents().size(), 1U);
}

TEST_F(Encryption, ANewKeyFileThatCannotBeSyncedIsRefused) {
  // The key lies in another volume, which has just lost its quorum.
  init(4, {"--code", "reed-solomon:k=2"});
  mount();
  write_file(mount_point() / "key", "a key", Durable::kYes);
  {
    const member::Descriptor file(open((mount_point() / "key").c_str(), O_WRONLY | O_CLOEXEC));
    fs::remove_all(member(1));
    fs::remove_all(member(2));
    ASSERT_EQ(write(file.get(), "A", 1), 1);
  }
  EXPECT_TRUE(exits(regenfs({"init", "new.yaml", "a", "b", "c", "--key-file", "mnt/key"}), 2,
                    "cannot sync"));
  EXPECT_FALSE(fs::exists(folder() / "new.yaml"));
  EXPECT_TRUE(exits(regenfs({"unmount", "mnt"}), 3));
}

TEST_F(Encryption, ATerminalIsAskedTwiceAndShowsNoTyping) {
  const member::Descriptor terminal(posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  ASSERT_TRUE(terminal && unlockpt(terminal.get()) == 0);
  Process init({"sh", "-c", R"(exec "$0" init pool.yaml a b c --encrypt <"$1" 2>"$1")", program(),
                ptsname(terminal.get())},
               {.directory = folder()});
  std::string screen;
  const auto answer = [&](const std::string& prompt, const std::string& typed) {
    ASSERT_TRUE(eventually([&] {
      for (char byte = 0; read(terminal.get(), &byte, 1) == 1;) screen += byte;
      return screen.find(prompt) != std::string::npos;
    })) << screen;
    ASSERT_EQ(write(terminal.get(), typed.data(), typed.size()), std::ssize(typed));
  };
  answer("new passphrase: ", "hunter\n");
  answer("again: ", "hunted\n");
  answer("differ", "");
  EXPECT_EQ(init.wait().exit_code, 2);
  EXPECT_EQ(screen.find("hunte"), std::string::npos) << screen;
  EXPECT_FALSE(fs::exists(config()));
}

TEST_F(Encryption, OnlyTheKeyNamesLostFiles) {
  init(3, {"--code", "reed-solomon:k=2", "--key-file", "key"});
  write_private_things(key_);
  corrupt(1, 8 * kKiB);
  corrupt(2, 8 * kKiB);
  EXPECT_TRUE(exits(command("scrub"), 3, "needs the key"));
  EXPECT_TRUE(exits(command("scrub", key_), 3, "/private-folder/private-name"));
}

}  // namespace
}  // namespace regenfs::test
