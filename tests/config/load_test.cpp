#include <gtest/gtest.h>
#include <sys/stat.h>

#include <random>
#include <sstream>

#include "config/config.h"
#include "tests/config/config_folder.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

using Keys = std::map<std::string, std::string>;
using Words = std::vector<std::string>;

constexpr const char* kClean = R"(members:
  - /mnt/disk 1
  - /mnt/b
code:
  family: pm-msr
  k: 3
  d: 10
min_write_members: 2
)";

class Load : public ConfigFolder {
 protected:
  Config read(const std::string& bytes) const {
    write(bytes);
    return load(file_);
  }

  void expect_like_clean(const std::string& bytes) const {
    SCOPED_TRACE(bytes);
    const Config config = read(bytes);
    EXPECT_EQ(config.members, (std::vector<MemberLocation>{{"/mnt/disk 1"}, {"/mnt/b"}}));
    ASSERT_TRUE(config.code);
    EXPECT_EQ(config.code->family, "pm-msr");
    EXPECT_EQ(config.code->keys, (Keys{{"k", "3"}, {"d", "10"}}));
    EXPECT_EQ(config.min_write_members, 2);
  }

  void expect_refusal(const std::string& bytes, int line, const std::string& advice) const {
    const std::string place = file_.string() + (line > 0 ? ":" + std::to_string(line) : "") + ": ";
    EXPECT_TRUE(refuses([&] { read(bytes); }, {place, advice})) << bytes.substr(0, 200);
  }

  static std::string clean_with(const std::string& from, const std::string& to) {
    std::string text = kClean;
    for (auto at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size())) {
      text.replace(at, from.size(), to);
    }
    return text;
  }
};

TEST_F(Load, MembersAloneGiveTheDefaults) {
  const Config config = read("members: [/a]\ncode:\nrsh: ''\n");
  EXPECT_EQ(config.path, file_);
  EXPECT_EQ(config.repair_log, folder_ / "pool.repair.jsonl");
  EXPECT_EQ(config.member_timeout_seconds, 30);
  EXPECT_EQ(make_code(config), nullptr);
  EXPECT_FALSE(config.min_write_members);
  EXPECT_TRUE(config.rsh.empty());
}

TEST_F(Load, EveryKeyIsRead) {
  const Config config = read(R"(members: [a, "ssh://me@nas:22/b"]
code: reed-solomon:k=1
repair_log: logs/repair.jsonl
member_timeout: 2min
rsh: ssh -i 'my key'
remote_path: ~/bin/regenfs
on_event: [./tell, $x; y]
key_file: ../key
)");
  EXPECT_EQ(config.members,
            (std::vector<MemberLocation>{{folder_ / "a"}, {"/b", "nas", "me", 22}}));
  EXPECT_EQ(config.code_line, 2);
  EXPECT_EQ(make_code(config)->n(), 2);
  EXPECT_EQ(config.repair_log, folder_ / "logs/repair.jsonl");
  EXPECT_EQ(config.member_timeout_seconds, 120);
  EXPECT_EQ(config.rsh, (Words{"ssh", "-i", "my key"}));
  EXPECT_EQ(config.remote_path, "~/bin/regenfs");
  EXPECT_EQ(config.on_event, (Words{folder_ / "tell", "$x; y"}));
  EXPECT_EQ(config.key_file, folder_.parent_path() / "key");
}

TEST_F(Load, EncodingsAndLineEndsDoNotMatter) {
  expect_like_clean(kClean);
  expect_like_clean(std::string("\xef\xbb\xbf") + kClean);
  expect_like_clean(std::string("# caf\xe9 in Latin-1\n") + kClean);
  expect_like_clean(clean_with("\n", "\r\n"));
  expect_like_clean(clean_with("\n", "\r"));
  expect_like_clean("\xff\xfe" + widen(clean_with("\n", "\r\n"), 2, false));
  expect_like_clean("\xfe\xff" + widen(kClean, 2, true));
  expect_like_clean(std::string("\xff\xfe\0\0", 4) + widen(kClean, 4, false));
  for (const bool big_endian : {false, true}) {
    expect_like_clean(widen(kClean, 2, big_endian));
    expect_like_clean(widen(kClean, 4, big_endian));
  }
  EXPECT_EQ(read(widen("members: [/caf\xe9]", 2, false)).members[0].path, "/café");
}

TEST_F(Load, SpellingAndLayoutDoNotMatter) {
  expect_like_clean(clean_with("k: 3", "K: \"3\""));
  expect_like_clean(clean_with("d: 10", "d: 010"));
  expect_like_clean(clean_with("d: 10", "d: 10.0"));
  expect_like_clean(clean_with("members", "MEMBERS"));
  expect_like_clean(clean_with("pm-msr", "PM_MSR"));
  expect_like_clean(clean_with("_", "-"));
  expect_like_clean(clean_with("/mnt/b", "'/mnt//b/'"));
  expect_like_clean(clean_with("\n", " \t\n\t\n\t# a comment\n"));
  expect_like_clean(clean_with(": ", ":\t"));
  expect_like_clean(clean_with("  -", "-"));
  expect_like_clean(clean_with("\n  family: pm-msr\n  k: 3\n  d: 10", " PM_MSR:K=3, d=10"));
  expect_like_clean(std::string("%YAML 1.2\n---\n") + kClean + "...\n---\n");
  expect_like_clean(
      "{\n\t\"members\": [\"/mnt/disk 1\", \"/mnt/b\"],\n\t\"min_write_members\": 2,\n"
      "\t\"code\": \"pm-msr:k=3,d=10\"\n}");
}

TEST_F(Load, RelativePathsStartAtTheRealFileBehindALink) {
  write("members: [a, ~/b]\n");
  std::filesystem::create_directory(folder_ / "elsewhere");
  std::filesystem::create_symlink("../pool.yaml", folder_ / "elsewhere/link.yaml");
  const Config config = load(std::filesystem::relative(folder_) / "elsewhere/link.yaml");
  EXPECT_EQ(config.path, file_);
  EXPECT_EQ(config.members,
            (std::vector<MemberLocation>{{folder_ / "a"}, {resolve_path("~") / "b"}}));
}

TEST_F(Load, AliasesAreWrittenOut) {
  const Config config = read("members: [/a]\nrsh: &command [x, y]\non_event: *command\n");
  EXPECT_EQ(config.on_event, (Words{"x", "y"}));
}

TEST_F(Load, WrongKeysGetASuggestion) {
  expect_refusal(clean_with("members:\n", "memebrs:\n"), 1, "did you mean 'members'?");
  expect_refusal(clean_with("family", "famly"), 5, "did you mean 'family'?");
  expect_refusal(clean_with("min_write_members", "timeout"), 8, "did you mean 'member_timeout'?");
  expect_refusal(clean_with("min_write_members", "zzz"), 8, "use one of members, code,");
  expect_refusal(clean_with("  d:", "d:"), 7, "indent it under 'code:'");
  expect_refusal(clean_with("min_", "  min_"), 8, "remove its indentation");
  expect_refusal(clean_with("d: 10", "K: 4"), 7, "already on line 6");
  expect_refusal(std::string(kClean) + "Members: [/c]\n", 9, "already on line 1");
}

TEST_F(Load, WrongTypesShowTheRightForm) {
  expect_refusal("", 0, "the file is empty");
  expect_refusal("- /a\n", 1, "starts with 'members:'");
  expect_refusal("code: clay\n", 1, "no members");
  expect_refusal("members: []\n", 1, "must be a list");
  expect_refusal("members: /a\n", 1, "must be a list");
  expect_refusal("members:\n  -/a\n  -/b\n", 2, "space after the dash");
  expect_refusal("members:\n  - /a\n  -\n\n  - /b\n", 3, "not empty");
  expect_refusal("members:\n  - /a: b\n", 2, "single value");
  expect_refusal(clean_with("k: 3", "k: three"), 6, "whole number, not 'three'");
  expect_refusal(clean_with("k: 3", "k: 3.5"), 6, "whole number");
  expect_refusal(clean_with("k: 3", "k: 99999999999"), 6, "whole number");
  expect_refusal(clean_with("k: 3", "k: [3]"), 6, "not a list");
  expect_refusal(clean_with("k: 3", "blocks: [1, 2]"), 6, "[[1, 2, 3]");
  expect_refusal(clean_with("  family: pm-msr\n", ""), 5, "no family");
  expect_refusal(clean_with("pm-msr", "pm-msr:n=9"), 5, "one word");
  expect_refusal(clean_with(": 2", ": 3"), 8, "with 2 members");
  expect_refusal("members: [/a]\nmember_timeout: 0\n", 2, "at least 1ms");
  expect_refusal("members: [/a]\ndrop_slow_after: 0\n", 2, "at least 1s");
  expect_refusal("members: [/a]\nrsh: ssh 'x\n", 2, "closing");
  expect_refusal("members: [/a]\nrepair_log: pool.yaml\n", 2, "a file of its own");
}

TEST_F(Load, SlipsThatYamlWouldLetPassAreRefused) {
  expect_refusal(clean_with("  - /mnt/b", "    - /mnt/b"), 2, "runs on into the next line");
  expect_refusal(clean_with("/mnt/b", "\"/mnt/b"), 3, "never closed");
  expect_refusal(clean_with("/mnt/b", "/mnt/b\""), 3, "ends with a quote");
  expect_refusal(clean_with("/mnt/b", "“/mnt/b”"), 3, "typographic quote");
  expect_refusal(clean_with("/mnt/b", "/mnt/b\u00a0"), 3, "invisible");
  expect_refusal(clean_with("/mnt/b", "/mnt/b,"), 3, "comma");
  expect_refusal(clean_with("/mnt/b", "/caf\xe9"), 3, "'/caf\\xe9' is not UTF-8");
  expect_refusal(clean_with("/mnt/b", "!env DISK"), 3, "tag");
  expect_refusal(clean_with("/mnt/b", "/mnt/disk 1/"), 3, "listed twice");
  expect_refusal(clean_with("code:", "---\ncode:"), 5, "'---'");
  EXPECT_EQ(read("members: ['/a,']").members[0].path, "/a,");
}

TEST_F(Load, BrokenYamlGivesItsLine) {
  expect_refusal(clean_with("  k", "\tk"), 6, "indented with a tab; use spaces");
  expect_refusal(clean_with("  k", "\u00a0\u00a0k"), 6, "no-break space");
  expect_refusal(clean_with("  k", "    k"), 6, "indentation");
  expect_refusal(clean_with("/mnt/b", "\"C:\\pool\""), 3, "single quotes");
  expect_refusal(clean_with("/mnt/b", "/mnt/\x04"), 3, "control character");
  expect_refusal("# one\nmembers: [/a, /b\n\ncode: clay\n", 2, "bracket");
  expect_refusal(std::string("```yaml\n") + kClean + "```\n", 1, "Markdown");
  expect_refusal(",\n", 1, "stray punctuation");
  expect_refusal("\xff\xfe" + widen("a\nb", 2, false) + "x", 2, "not UTF-16LE");
}

TEST_F(Load, AnImpossibleCodeIsReportedAtItsLine) {
  const Config config = read("members: [/a, /b]\n\ncode: reed-solomon:k=5\n");
  EXPECT_TRUE(refuses([&] { make_code(config); }, {"pool.yaml:3: "}));
}

TEST_F(Load, SizeIsLimitedToOneMebibyte) {
  std::string text = std::string(kClean) + "#";
  text.resize(1 << 20, 'x');
  EXPECT_EQ(read(text).members.size(), 2);
  expect_refusal(text + "x", 0, "at most 1 MiB");
}

TEST_F(Load, DeepNestingIsRefused) {
  expect_refusal("members: " + std::string(1'000'000, '['), 1, "nested too deeply");
  expect_refusal("members: " + std::string(600, '[') + std::string(600, ']'), 1, "too deeply");
  std::string dashes;
  for (int i = 0; i < 100'000; ++i) dashes += "- ";
  expect_refusal(dashes, 1, "nested too deeply");
}

TEST_F(Load, AliasExplosionsAndCyclesAreRefused) {
  std::ostringstream text;
  text << "a0: &a0 x\n";
  for (int level = 1; level < 12; ++level) {
    text << "a" << level << ": &a" << level << " [";
    for (int copy = 0; copy < 10; ++copy) text << "*a" << level - 1 << ",";
    text << "]\n";
  }
  expect_refusal(text.str(), 6, "aliases written out");
  expect_refusal("members: &m [*m]\n", 1, "refers to itself");
}

TEST_F(Load, OnlyARegularFileIsRead) {
  EXPECT_TRUE(refuses([&] { load(file_); }, {"no such config file", "regenfs import"}));
  EXPECT_TRUE(refuses([&] { load(folder_); }, {"a directory"}));
  ASSERT_EQ(mkfifo(file_.c_str(), 0600), 0);
  EXPECT_TRUE(refuses([&] { load(file_); }, {"not a regular file"}));
}

TEST_F(Load, MistypedTextGivesAConfigOrAnErrorWithTheFile) {
  constexpr std::string_view kLetters = "\n\t :-,#&*!|>?[]{}'\"\\%~a0\xff";
  for (unsigned seed = 0; seed < 3000; ++seed) {
    std::mt19937 random(seed);
    std::string text = kClean;
    for (unsigned i = 0; i <= seed % 5; ++i) {
      const std::size_t at = random() % text.size();
      const std::size_t replaced = random() % 3;
      text.replace(at, replaced, 1, kLetters[random() % kLetters.size()]);
    }
    try {
      EXPECT_FALSE(read(text).members.empty()) << "seed " << seed;
    } catch (const ConfigError& error) {
      EXPECT_TRUE(std::string(error.what()).starts_with(file_.native())) << "seed " << seed;
    }
  }
}

TEST(Examples, EachLoadsAndNamesAPossibleCode) {
  int examples = 0;
  for (const auto& file : std::filesystem::directory_iterator(EXAMPLES)) {
    const Config config = load(file);
    EXPECT_EQ(make_code(config)->n() + config.spare.value_or(0), config.members.size())
        << file.path();
    ++examples;
  }
  EXPECT_GT(examples, 0);
}

}  // namespace
}  // namespace regenfs::config
