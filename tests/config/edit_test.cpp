#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <random>
#include <thread>

#include "config/config.h"
#include "tests/config/config_folder.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

MemberLocation at(const std::string& text) { return MemberLocation::parse(text); }

class Writing : public ConfigFolder {
 protected:
  std::string edited(const std::string& before, const Edit& changes) const {
    write(before);
    edit(file_, changes);
    return contents();
  }

  std::ptrdiff_t files_in_folder() const {
    return std::distance(std::filesystem::directory_iterator(folder_), {});
  }
};

TEST_F(Writing, ANewConfigReadsBackEqual) {
  Config config{.code = codec::Spec{"layered", {{"k", "5"}, {"r", "3+4"}}, {{1, 2}, {2, 3}}},
                .repair_log = "/var/log/a: b",
                .min_write_members = 2,
                .member_timeout_seconds = 0.25,
                .rsh = {"ssh", "-o", "A b", "null", "", "-", "~"},
                .remote_path = "~/regenfs",
                .on_event = {"/bin/tell", "[x], #y"},
                .key_file = "/key"};
  for (const char* path : {"/plain", "/a #b", "/\"q\" \\ 'r'", "/line\nbreak\x7f", "/caf\xe9",
                           "/café ", "/a,", "/a:", "ssh://me@[::1]:22/a"}) {
    config.members.push_back(at(path));
  }
  EXPECT_EQ(write_new(file_, config).path, file_);
  const Config loaded = load(file_);
  EXPECT_EQ(loaded.members, config.members);
  EXPECT_EQ(loaded.code->keys, config.code->keys);
  EXPECT_EQ(loaded.code->blocks, config.code->blocks);
  EXPECT_EQ(loaded.repair_log, config.repair_log);
  EXPECT_EQ(loaded.min_write_members, 2);
  EXPECT_EQ(loaded.member_timeout_seconds, 0.25);
  EXPECT_EQ(loaded.rsh, config.rsh);
  EXPECT_EQ(loaded.remote_path, config.remote_path);
  EXPECT_EQ(loaded.on_event, config.on_event);
  EXPECT_EQ(loaded.key_file, config.key_file);
}

TEST_F(Writing, ANewConfigReplacesNothingAndAFailureLeavesNothing) {
  EXPECT_TRUE(refuses([&] { write_new(file_, {.members = {at("/a"), at("/a")}}); }, {"twice"}));
  EXPECT_TRUE(refuses([&] { write_new(folder_ / "x/y", {.members = {at("/a")}}); }, {"folder"}));
  EXPECT_EQ(files_in_folder(), 0);
  write("mine");
  EXPECT_TRUE(refuses([&] { write_new(file_, {.members = {at("/a")}}); }, {"exists"}));
  EXPECT_EQ(contents(), "mine");
  EXPECT_EQ(files_in_folder(), 1);
}

TEST_F(Writing, AnEditKeepsCommentsAndLayout) {
  const Edit changes{.add = {at("/new disk")},
                     .remove = {at("/a"), at("/d")},
                     .move = Edit::MemberMove{at("/b"), at("/e")},
                     .code = codec::Spec::parse("clay:n=3,k=2,d=6")};
  EXPECT_EQ(edited(R"(# The pool.
Members:   # all of them
    - /a   # bought first
    # upper shelf:
    - '/b/'  # noisy
    - c
    - /d

code:
  Family: layered  # for now
  r: 3
  k: 5  # five
  d: "6"
rsh: ssh  # last)",
                   changes),
            R"(# The pool.
Members:   # all of them
    # bought first
    # upper shelf:
    - /e  # noisy
    - c
    - "/new disk"

code:
  Family: clay  # for now
  k: 2  # five
  d: "6"
  n: 3
rsh: ssh  # last)");
}

TEST_F(Writing, ListsInBracketsStayInBrackets) {
  const Edit changes{.add = {at("/d")}, .remove = {at("/a")}};
  EXPECT_EQ(edited("members: [/a, /b] # x\n", changes), "members: [/b, /d] # x\n");
  EXPECT_EQ(edited("members: [/b, /a, /d]", changes), "members: [/b, /d]");
  EXPECT_EQ(edited("members: [/d, /a]", changes), "members: [/d]");
  EXPECT_EQ(edited("members: [\n  /a,\n  /b # y\n]\n", changes),
            "members: [\n  /b, # y\n  /d\n]\n");
  EXPECT_EQ(edited("members: [\n  /a, # x\n  /b,\n]\n", changes),
            "members: [\n  # x\n  /b,\n  /d,\n]\n");
}

TEST_F(Writing, ACodeOnOneLineStaysOnOneLine) {
  const Edit clay{.code = codec::Spec::parse("clay:k=2,n=4")};
  EXPECT_EQ(edited("code: pm-mbr:k=1 # x\nmembers: [/a]", clay),
            "code: clay:n=4,k=2 # x\nmembers: [/a]");
  EXPECT_EQ(edited("code: # x\nmembers: [/a]", clay), "code: clay:n=4,k=2 # x\nmembers: [/a]");
  EXPECT_EQ(edited("members:\n- /a # x", clay), "members:\n- /a # x\ncode: clay:n=4,k=2");
  EXPECT_EQ(edited("code: clay\nmembers: [/a]", {.code = codec::Spec{"layered", {}, {{1, 2}}}}),
            "code: {family: layered, blocks: [[1, 2]]}\nmembers: [/a]");
}

TEST_F(Writing, AnEditKeepsTheEncodingAndLineEnds) {
  const Edit changes{.add = {at("/b")}};
  EXPECT_EQ(edited("\xff\xfe" + widen("members: # \xe9\r\n- /a\r\n", 2, false), changes),
            "\xff\xfe" + widen("members: # \xe9\r\n- /a\r\n- /b\r\n", 2, false));
  EXPECT_EQ(edited("\xef\xbb\xbfmembers: # \xe9\n- /a\n", changes),
            "\xef\xbb\xbfmembers: # \xe9\n- /a\n- /b\n");
}

TEST_F(Writing, AnEditKeepsOwnerModeAndLinks) {
  write("members: [/a]\n");
  const uid_t owner = geteuid() == 0 ? 1234 : geteuid();
  ASSERT_EQ(chown(file_.c_str(), owner, getegid()), 0);
  ASSERT_EQ(chmod(file_.c_str(), 0640), 0);
  std::filesystem::create_symlink(file_, folder_ / "link");
  edit(folder_ / "link", {.add = {at("/b")}});
  EXPECT_TRUE(std::filesystem::is_symlink(folder_ / "link"));
  EXPECT_EQ(contents(), "members: [/a, /b]\n");
  struct stat status {};
  ASSERT_EQ(stat(file_.c_str(), &status), 0);
  EXPECT_EQ(status.st_uid, owner);
  EXPECT_EQ(status.st_mode & ALLPERMS, 0640);
}

TEST_F(Writing, AnEditMadeTwiceChangesNothingMore) {
  const Edit changes{.add = {at("/c")},
                     .remove = {at("/a")},
                     .move = Edit::MemberMove{at("/b"), at("/d")},
                     .code = codec::Spec::parse("clay:k=1")};
  const std::string once = edited("members: [/a, /b]\n", changes);
  EXPECT_EQ(once, "members: [/d, /c]\ncode: clay:k=1\n");
  EXPECT_EQ(edited(once, changes), once);
}

TEST_F(Writing, APreviewOrARefusalChangesNothing) {
  const std::string before = "members: [&first /a, /b]\nkey_file: *first\n";
  write(before);
  EXPECT_EQ(preview_edit(file_, {.add = {at("/c")}}).members.size(), 3);
  EXPECT_TRUE(refuses([&] { edit(file_, {.add = {at("/c"), at("/b/c")}}); }, {"inside"}));
  EXPECT_TRUE(refuses([&] { edit(file_, {.remove = {at("/a")}}); }, {"aliases"}));
  EXPECT_TRUE(refuses(
      [&] {
        edit(file_, {.move = Edit::MemberMove{at("/a"), at("/c")}});
      },
      {"aliases"}));
  EXPECT_EQ(contents(), before);
  EXPECT_EQ(files_in_folder(), 1);
  EXPECT_TRUE(refuses([&] { edited("members: [/a]", {.remove = {at("/a")}}); }, {"no members"}));
}

TEST_F(Writing, AFailedWriteLeavesTheOldFile) {
  write("members: [/a]\n");
  rlimit old_limit{};
  ASSERT_EQ(getrlimit(RLIMIT_FSIZE, &old_limit), 0);
  const rlimit tiny{5, old_limit.rlim_max};
  const auto old_handler = std::signal(SIGXFSZ, SIG_IGN);
  ASSERT_EQ(setrlimit(RLIMIT_FSIZE, &tiny), 0);
  const auto result = refuses([&] { edit(file_, {.add = {at("/b")}}); }, {"cannot write"});
  setrlimit(RLIMIT_FSIZE, &old_limit);
  std::signal(SIGXFSZ, old_handler);
  EXPECT_TRUE(result);
  EXPECT_EQ(contents(), "members: [/a]\n");
  EXPECT_EQ(files_in_folder(), 1);
}

TEST_F(Writing, EditsAtTheSameTimeAllTakeEffect) {
  write("members: [/a]\n");
  {
    std::vector<std::jthread> threads;
    for (char name = 'b'; name <= 'i'; ++name) {
      threads.emplace_back([this, name] { edit(file_, {.add = {at({'/', name})}}); });
    }
  }
  EXPECT_EQ(load(file_).members.size(), 9);
}

TEST_F(Writing, RandomEditsOfAnyLayoutDoAsAskedAndKeepEveryComment) {
  const std::vector<std::string> layouts = {
      "#1\nmembers: #2\n- /a #3\n#4\n-\n  #5\n  \"/b\" #6\ncode: #7\n  family: layered #8\n"
      "  blocks: #9\n  - [1, 2] #10\n  - - 2 #11\n    - 3\n  k: #12\n#13",
      "code: {k: 1, #1\n  family: clay} #2\nmembers: [ #3\n  /a #4\n  , /b, #5\n  ] #6\n",
      "{ #1\n\t\"members\": [\"/a\", #2\n\t\t\"/b\"] #3\n}\n",
      "---\n  members: &m !!seq #1\n    - >- #2\n      /a\n    - !!str /b #3\n  code: ~ #4\n"
      "  on_event: |\n    tell\n    all\n...\n"};
  const std::vector<std::string> paths = {"/a", "/b", "/c d", "/e, f]", "/\xe9", "ssh://h:1/g"};
  const std::vector<codec::Spec> codes = {
      {"clay", {{"n", "4"}, {"k", "2"}}}, {"layered", {{"r", "3+4"}}, {{1, 2, 3}}}, {"pm-mbr"}};
  for (unsigned seed = 0; seed < 60; ++seed) {
    std::mt19937 random(seed);
    const std::string& layout = layouts[seed % layouts.size()];
    write(layout);
    std::vector<MemberLocation> members = {at("/a"), at("/b")};
    for (int step = 0; step < 6; ++step) {
      SCOPED_TRACE(testing::Message() << "seed " << seed << ", from:\n" << contents());
      const MemberLocation member = at(paths[random() % paths.size()]);
      Edit changes{.code = codes[random() % codes.size()]};
      if (members.size() > 1 && std::erase(members, member) > 0) {
        changes.remove = {member};
      } else if (member != members[0] && random() % 2 == 0) {
        changes.move = {std::exchange(members[0], member), member};
      } else if (member != members[0]) {
        changes.add = {members.emplace_back(member)};
      }
      ASSERT_NO_THROW(edit(file_, changes));
      const Config config = load(file_);
      ASSERT_EQ(config.members, members);
      ASSERT_EQ(config.code->family, changes.code->family);
      ASSERT_EQ(config.code->keys, changes.code->keys);
      ASSERT_EQ(config.code->blocks, changes.code->blocks);
      ASSERT_EQ(std::ranges::count(contents(), '#'), std::ranges::count(layout, '#'));
    }
  }
}

}  // namespace
}  // namespace regenfs::config
