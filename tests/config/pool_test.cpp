// The keys of a pool: members with domains, `spare` and `auto_repair`.
#include <gtest/gtest.h>

#include <map>
#include <string>

#include "config/config.h"
#include "config/values.h"
#include "tests/config/config_folder.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

using DomainMap = std::map<std::string, std::string>;

MemberLocation located(const std::string& text) { return MemberLocation::parse(text); }

class PoolConfig : public ConfigFolder {
 protected:
  Config loaded(const std::string& text) const {
    write(text);
    return load(file_);
  }

  Config with_setting(const std::string& line) const {
    return loaded("members: [/a, /b, /c]\n" + line + "\n");
  }

  std::string edited(const std::string& before, const Edit& changes) const {
    write(before);
    edit(file_, changes);
    std::string after = contents();
    edit(file_, changes);
    EXPECT_EQ(contents(), after) << "the same edit changed it again";
    return after;
  }
};

TEST_F(PoolConfig, AMemberMayHaveADomainInAnyLayout) {
  const Config config = loaded(R"(members:
  - /plain
  - {path: "ssh://nas2/srv/a", domain: nas2}    # a comment
  - { Domain: nas2, PATH: ssh://me@nas2:22/srv/b/ , }
  - path: near
    domain: rack 1
  - path: /alone
    domain:
  - {"path": "/json", "domain": 7}
  - {path: /blank, domain: ""}
)");
  EXPECT_EQ(config.members.size(), 7);
  EXPECT_EQ(config.domains, (DomainMap{{"ssh://nas2/srv/a", "nas2"},
                                       {"ssh://me@nas2:22/srv/b", "nas2"},
                                       {folder_ / "near", "rack 1"},
                                       {"/json", "7"}}));
  EXPECT_EQ(config.domain_of("/plain"), "");
}

TEST_F(PoolConfig, SlipsInAMemberAreNamedWithTheirLine) {
  for (const auto& [lines, words] :
       DomainMap{{"  - {path: /b, domian: x}", "did you mean 'domain'?"},
                 {"  - {path:/b, domain:x}", "a space after the colon"},
                 {"  - path:\u00a0/b\n    domain: x", "no-break space"},
                 {"  - domain: x", "has no path"},
                 {"  - /b, domain: x", "{path: "},
                 {"  - /b {domain: x}", "{path: "},
                 {"  - {/b, domain: x}", "{path: "},
                 {"  - {path: /b, domain: [x, y]}", "single value"},
                 {"  - {path: /b, domain: NAS}", "letter case"},
                 {"  - {path: /b, domain: \"nas,\"}", "comma"},
                 {"  - {path: /b, domain: nas\u00a0}", "invisible"},
                 {"  - {path: /b, domain: \u201cnas\u201d}", "typographic"},
                 {"  - {path: /a/, domain: other}", "listed twice"},
                 {"domain: x", "{path: "},
                 {"width: 2", "the code's n"}}) {
    const std::string text = "members:\n  - {path: /a, domain: nas}\n" + lines + "\n";
    const std::string& cause = words;
    EXPECT_TRUE(refuses([&] { loaded(text); }, {"pool.yaml:3:", cause})) << lines;
  }
}

TEST_F(PoolConfig, SpareCountsMembers) {
  EXPECT_EQ(with_setting("").spare, std::nullopt);
  EXPECT_EQ(with_setting("spare: 2").spare, 2);
  EXPECT_EQ(with_setting("spare: 0").spare, 0);
  EXPECT_EQ(with_setting("Spare: None").spare, 0);
  for (const std::string value : {"-1", "3", "0.5", "10%", "4T", "/mnt/spare"}) {
    EXPECT_TRUE(refuses([&] { with_setting("spare: " + value); }, {"pool.yaml:2:", "spare"}));
  }
}

TEST_F(PoolConfig, AutoRepairTakesATimeOrNever) {
  for (const auto& [text, seconds] : std::map<std::string, double>{{"30min", 1800},
                                                                   {"30 mins", 1800},
                                                                   {"1h30m", 5400},
                                                                   {"1 hour 30 minutes", 5400},
                                                                   {"2 Days", 172'800},
                                                                   {"1w", 604'800},
                                                                   {"90", 90},
                                                                   {"0s", 0}}) {
    EXPECT_EQ(with_setting("auto-repair: " + text).auto_repair_seconds, seconds) << text;
  }
  for (const std::string off : {"", "never", "Off", "no", "false", "~"}) {
    EXPECT_EQ(with_setting("auto_repair: " + off).auto_repair_seconds, std::nullopt) << off;
  }
  for (const std::string unclear : {"0", "true", "yes", "1h30", "30m1h", "1,5h", "00:30", "soon"}) {
    EXPECT_TRUE(refuses([&] { with_setting("auto_repair: " + unclear); }, {"pool.yaml:2:"}))
        << unclear;
  }
}

TEST_F(PoolConfig, ACodeMayBeNarrowerThanTheMembersAreMany) {
  std::string text = "members:\n";
  for (int number = 1; number <= 256; ++number) {
    text += "  - {path: /d" + std::to_string(number) + ", domain: h}\n";
  }
  EXPECT_EQ(make_code(loaded(text + "code: reed-solomon:n=9,k=7\n"))->n(), 9);
  EXPECT_EQ(make_code(loaded(text + "code: reed-solomon:k=7\n"), 10)->n(), 10);
  EXPECT_TRUE(refuses([&] { edit(file_, {.add = {located("/more")}}); }, {"at most 256"}));
}

TEST_F(PoolConfig, ANewConfigKeepsDomainsOfAnyName) {
  Config config{.members = {located("/a, b"), located("ssh://me@[::1]/c"), located("/d")}};
  config.domains = {{"/a, b", "null"}, {"ssh://me@[::1]/c", "B\u00fcro: #2"}};
  EXPECT_EQ(write_new(file_, config).domains, config.domains);
  EXPECT_EQ(load(file_).members, config.members);
}

TEST_F(PoolConfig, EditsKeepCommentsAndLayout) {
  const std::string before = R"(members:
  - {path: /a, domain: x}  # first
  - near  # second
  - path: /c  # third
    domain: y  # its shelf
# the end
)";
  const auto changed = [&](const std::string& from, const std::string& to) {
    return std::string(before).replace(before.find(from), from.size(), to);
  };
  EXPECT_EQ(edited(before, {.add = {located("/d")}, .domain = "z"}),
            changed("# the end", "  - {path: /d, domain: z}\n# the end"));
  EXPECT_EQ(edited(before, {.add = {located(folder_ / "near")}, .domain = "z"}),
            changed("near", "{path: near, domain: z}"));
  EXPECT_EQ(edited(before, {.add = {located("/a")}}), before);
  EXPECT_EQ(edited(before, {.move = {{located("/a"), located("/e")}}}), changed("/a", "/e"));
  EXPECT_EQ(edited(before, {.move = {{located("/c"), located("/e")}}}), changed("/c", "/e"));
  EXPECT_EQ(edited(before, {.remove = {located("/a")}}), changed("- {path: /a, domain: x}  ", ""));
  EXPECT_EQ(edited(before, {.remove = {located("/c")}}),
            changed("- path: /c  # third\n    domain: y  ", "# third\n  "));
  EXPECT_EQ(edited(before, {.spare = 2}), changed("# the end", "spare: 2\n# the end"));
  EXPECT_EQ(edited("members:\n- path: /a\n- /b\n", {.add = {located("/a")}, .domain = "z"}),
            "members:\n- path: /a\n  domain: z\n- /b\n");
  EXPECT_EQ(edited("members: [{path: /a}]\n", {.add = {located("/b")}, .domain = "z"}),
            "members: [{path: /a}, {path: /b, domain: z}]\n");
}

}  // namespace
}  // namespace regenfs::config
