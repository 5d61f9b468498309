// What is shipped beside the program must agree with it: manual, completion, units and package.
#include <gtest/gtest.h>

#include <algorithm>
#include <csignal>
#include <set>
#include <sstream>

#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

using Names = std::set<std::string>;

// What follows the first `from`, up to the next `to` or the end.
std::string between(const std::string& text, const std::string& from, const std::string& to) {
  const std::size_t found = text.find(from);
  if (found == std::string::npos) return {};
  const std::size_t begin = found + from.size();
  return text.substr(begin, text.find(to, begin) - begin);
}

// Splits at blanks and commas.
Words words_of(std::string text) {
  std::ranges::replace(text, ',', ' ');
  std::istringstream stream(text);
  Words words;
  for (std::string word; stream >> word;) words.push_back(word);
  return words;
}

// The rest of each line that starts with `prefix`.
Words lines_after(const std::string& text, const std::string& prefix) {
  std::istringstream stream(text);
  Words lines;
  for (std::string line; std::getline(stream, line);) {
    if (line.starts_with(prefix)) lines.push_back(line.substr(prefix.size()));
  }
  return lines;
}

std::string man_page(const std::string& name) {
  std::string page = read_file(SOURCE_ROOT "/docs/man/" + name);
  std::erase(page, '\\');
  return page;
}

// The options that head the paragraphs of a part of a man page.
Names described_options(std::string part) {
  Names options;
  for (std::size_t at = 0; (at = part.find(".TP\n")) != std::string::npos; part.erase(0, at + 1)) {
    for (const std::string& word : words_of(between(part, ".TP\n", "\n"))) {
      if (word.starts_with('-')) options.insert(word);
    }
  }
  return options;
}

class Manual : public MountFixture {
 protected:
  Names commands() const {
    Names names;
    const std::string list = between(regenfs({"--help"}).out, "\nCommands:\n", "\n\n");
    for (const std::string& line : lines_after(list, "  ")) names.insert(words_of(line).at(0));
    EXPECT_TRUE(names.contains("mount"));
    return names;
  }

  Names options(const std::string& name) const {
    Names names;
    for (const std::string& line : lines_after(regenfs({name, "--help"}).out, "  -")) {
      for (const std::string& option : words_of("-" + line.substr(0, line.find(' ')))) {
        names.insert(option);
      }
    }
    EXPECT_EQ(names.erase("-h") + names.erase("--help"), 2);
    return names;
  }

  // What completion offers for the last of `words`.
  static Names offers(const Words& words) {
    Words command = {"bash", "-c",
                     R"(source "$0"; COMP_WORDS=(regenfs "$@"); COMP_CWORD=$#; _regenfs
                        echo "${COMPREPLY[@]}")",
                     SOURCE_ROOT "/scripts/packaging/completion.bash"};
    command.insert(command.end(), words.begin(), words.end());
    const Words offered = words_of(run(command).out);
    return {offered.begin(), offered.end()};
  }
};

TEST_F(Manual, TheManPageHasJustTheProgramsCommandsAndOptions) {
  const std::string page = man_page("regenfs.1");
  Names described;
  for (const std::string& heading : lines_after(page, ".SS ")) {
    const std::string name = words_of(heading).at(0);
    described.insert(name);
    Names actual = options(name);
    Names listed = described_options(between(page, ".SS " + heading + "\n", "\n.S"));
    if (actual.contains("--rsh")) {
      listed.merge(described_options(between(page, ".SH REMOTE MEMBERS", "\n.S")));
    }
    EXPECT_EQ(listed, actual) << name;
  }
  EXPECT_EQ(described, commands());
}

TEST_F(Manual, CompletionOffersJustTheProgramsCommandsAndOptions) {
  EXPECT_EQ(offers({""}), commands());
  for (const std::string& name : commands()) {
    Names actual = options(name);
    actual.insert("--help");
    EXPECT_EQ(offers({name, "-"}), actual) << name;
  }
  EXPECT_EQ(offers({"re"}), (Names{"receive", "remove", "repair", "reshape"}));
  EXPECT_EQ(offers({"init", "--code", "pm"}), (Names{"pm-mbr:", "pm-msr:"}));
}

TEST_F(Manual, EveryConfigKeyIsDescribed) {
  write_file(config(), "zzz: 1\n");
  const Words keys = words_of(between(command("status").err, "use one of ", "\n"));
  ASSERT_FALSE(keys.empty());
  for (const std::string& key : keys) {
    EXPECT_NE(man_page("regenfs.5").find(".TP\n.B " + key + "\n"), std::string::npos) << key;
    EXPECT_NE(read_file(SOURCE_ROOT "/docs/config.md").find("| `" + key + "` |"), std::string::npos)
        << key;
  }
}

TEST(Scripts, AnUnknownPackageGroupIsAnError) {
  EXPECT_TRUE(exits(run({"bash", "-c", R"(source "$0"; install_packages biuld)",
                         SOURCE_ROOT "/scripts/common.sh"}),
                    2, "no package group 'biuld'"));
}

class Shipped : public MountFixture {
 protected:
  // Runs a unit's commands for the instance "pool", with its paths moved into the test's folder.
  Outcome run_unit(const std::filesystem::path& prefix, const std::string& name) const {
    const std::string script = R"bash(set -e; eval "$(sed -En '
        s#/etc/regenfs/%i#pool#; s#/mnt/%i#mnt#; s/allow_other,//
        s/^(Environment|ExecStartPre|ExecStart)=//p' "$0")")bash";
    return run({"bash", "-c", script, prefix / "lib/systemd/system" / name},
               {.environment = {"PATH=" + (prefix / "bin:/usr/bin:/bin").string()},
                .directory = folder()});
  }

  RunOptions demo_options() const {
    std::filesystem::create_directory(demo_parent_);
    return {.environment = {"REGENFS=" + program().string(), "REGENFS_DEMO_MIB=8",
                            std::string("REGENFS_DEMO_TREE=") + SOURCE_ROOT + "/config",
                            "TMPDIR=" + demo_parent_.string()}};
  }

  std::filesystem::path demo_parent_ = folder() / "with space";
};

TEST_F(Shipped, ThePackageHasItsDependenciesAndItsUnitsMountAndScrub) {
  const std::string settings = BUILD_ROOT "/CPackConfig.cmake";
  ASSERT_TRUE(exits(run({CPACK, "--config", settings, "-B", folder(), "-D",
                         "CPACK_DEBIAN_FILE_NAME=regenfs.deb"}),
                    0));
  const Outcome depends = run({"dpkg-deb", "--field", folder() / "regenfs.deb", "Depends"});
  for (const char* const package : {"fuse3 (>= 3.14)", "libfuse3-", "libisal2", "libsqlite3-0"}) {
    EXPECT_TRUE(exits(depends, 0, package));
  }
  ASSERT_TRUE(exits(run({"dpkg-deb", "-x", folder() / "regenfs.deb", folder() / "root"}), 0));
  const std::filesystem::path prefix = folder() / "root/usr";
  for (const char* const file :
       {"share/man/man1/regenfs.1.gz", "share/man/man5/regenfs.5.gz",
        "share/man/man8/mount.regenfs.8.gz", "share/bash-completion/completions/regenfs",
        "share/regenfs/grafana-dashboard.json", "share/regenfs/prometheus-alerts.yaml",
        "sbin/mount.fuse.regenfs", "sbin/umount.fuse.regenfs",
        "lib/systemd/system/regenfs-scrub@.timer", "include/regenfs/codec.h"}) {
    EXPECT_TRUE(std::filesystem::exists(prefix / file)) << file;
  }

  init(4);
  ASSERT_TRUE(exits(run_unit(prefix, "regenfs@.service"), 0));
  ASSERT_TRUE(mounted());
  write_file(mount_point() / "file", "contents", Durable::kYes);
  EXPECT_TRUE(exits(run_unit(prefix, "regenfs-scrub@.service"), 0));
  unmount();
  hide(1);
  EXPECT_TRUE(exits(run_unit(prefix, "regenfs-scrub@.service"), 1));
}

TEST_F(Shipped, TheDemoRunsToItsEndAndLeavesNothing) {
  EXPECT_TRUE(exits(run({SOURCE_ROOT "/scripts/demo.sh"}, demo_options()), 0, "== Done"));
  EXPECT_TRUE(std::filesystem::is_empty(demo_parent_));
}

TEST_F(Shipped, ADemoThatIsStoppedLeavesNothing) {
  Process demo({SOURCE_ROOT "/scripts/demo.sh"}, demo_options());
  ASSERT_TRUE(eventually([&] { return demo.out().find("== Copy in") != std::string::npos; }));
  demo.signal(SIGTERM);
  EXPECT_EQ(demo.wait().exit_code, 128 + SIGTERM);
  EXPECT_TRUE(std::filesystem::is_empty(demo_parent_));
}

}  // namespace
}  // namespace regenfs::test
