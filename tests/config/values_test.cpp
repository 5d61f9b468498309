#include "config/values.h"

#include <gtest/gtest.h>

#include "config/member_location.h"
#include "config/text.h"
#include "fs/util/text.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

using Words = std::vector<std::string>;

TEST(Rate, UnitsAreBinaryUnlessTheySayOtherwise) {
  EXPECT_EQ(parse_rate("1"), 1);
  EXPECT_EQ(parse_rate("50M"), 50 << 20);
  EXPECT_EQ(parse_rate(" 64 k "), 64 << 10);
  EXPECT_EQ(parse_rate("1.5GiB/s"), 3 << 29);
  EXPECT_EQ(parse_rate("20MB"), 20'000'000);
  EXPECT_EQ(parse_rate("200mbit"), 25'000'000);
  EXPECT_EQ(parse_rate("2T"), std::uint64_t{2} << 40);
}

TEST(Rate, NonsenseAndExtremesAreRefused) {
  for (const char* text : {"", "M", "-5M", "1,5M", "1.2.3", "5X", "nan", "1e9", "5ib"}) {
    EXPECT_TRUE(refuses([&] { parse_rate(text); }, {"not a rate", "50M"})) << text;
  }
  EXPECT_TRUE(refuses([] { parse_rate("0"); }, {"too low"}));
  EXPECT_TRUE(refuses([] { parse_rate("99999999999T"); }, {"too high"}));
}

TEST(Seconds, TakeAnOptionalUnit) {
  EXPECT_EQ(parse_seconds("30"), 30);
  EXPECT_EQ(parse_seconds("500ms"), 0.5);
  EXPECT_EQ(parse_seconds("1.5 MIN"), 90);
  EXPECT_EQ(parse_seconds("2h"), 7200);
  EXPECT_TRUE(refuses([] { parse_seconds("-1"); }, {"not a length of time"}));
  EXPECT_TRUE(refuses([] { parse_seconds("9999999h"); }, {"more than a year"}));
}

TEST(Command, SplitsAtBlanksOutsideQuotes) {
  EXPECT_EQ(split_command(" ssh\t-i 'my key' -o \"A=\\\"b\\c\" x\\ y '' "),
            (Words{"ssh", "-i", "my key", "-o", "A=\"b\\c", "x y", ""}));
}

TEST(Command, ShellSyntaxStaysText) {
  EXPECT_EQ(split_command("a $HOME; b|c `d` '~/e'"), (Words{"a", "$HOME;", "b|c", "`d`", "~/e"}));
}

TEST(Command, LeadingTildeIsTheHomeDirectory) {
  EXPECT_EQ(split_command("~/bin/tell"), Words{resolve_path("~").string() + "/bin/tell"});
}

TEST(Command, EmptyOrUnclosedIsRefused) {
  EXPECT_TRUE(refuses([] { split_command("  "); }, {"empty"}));
  EXPECT_TRUE(refuses([] { split_command("ssh 'x"); }, {"closing '"}));
}

TEST(Text, MessagesShowOddBytesAsEscapesAndCutLongText) {
  EXPECT_EQ(in_quotes("é\x1b\xe9"), "'é\\x1b\\xe9'");
  EXPECT_EQ(in_quotes(std::string(5000, 'a')), "'" + std::string(200, 'a') + "...'");
}

TEST(Text, OnlyWellFormedSequencesAreUtf8) {
  EXPECT_TRUE(is_utf8("aé€😀"));
  for (const char* text : {"\x80", "\xc0\xaf", "\xe2\x82", "\xed\xa0\x80", "\xf4\x90\x80\x80"}) {
    EXPECT_FALSE(is_utf8(text)) << in_quotes(text);
  }
}

TEST(Location, LocalPathsAreTidiedAsText) {
  const auto path = [](const char* text) { return MemberLocation::parse(text, "/etc/pool").path; };
  EXPECT_EQ(path("/mnt//disk 1/./a/"), "/mnt/disk 1/a");
  EXPECT_EQ(path("a"), "/etc/pool/a");
  EXPECT_EQ(path("./../a"), "/etc/a");
  EXPECT_EQ(path("../../../a"), "/a");
  EXPECT_EQ(path("link/../a"), "/etc/pool/link/../a");
  EXPECT_EQ(path("./host:/a"), "/etc/pool/host:/a");
  EXPECT_EQ(path("/"), "/");
  EXPECT_EQ(MemberLocation::parse("a").path, std::filesystem::current_path() / "a");
}

TEST(Location, TildeIsAHomeDirectory) {
  EXPECT_EQ(resolve_path("~root/a/"), "/root/a");
  EXPECT_EQ(resolve_path("~/a", "/etc"), resolve_path("~") / "a");
  EXPECT_TRUE(refuses([] { resolve_path("~no-such-user/a"); }, {"~no-such-user", "full path"}));
}

TEST(Location, RemoteFormIsTakenApart) {
  EXPECT_EQ(MemberLocation::parse("SSH://backup@nas.example:2222//srv/my pool/"),
            (MemberLocation{"/srv/my pool", "nas.example", "backup", 2222}));
  EXPECT_EQ(MemberLocation::parse("ssh://[::1]/a"), (MemberLocation{"/a", "::1"}));
  EXPECT_EQ(MemberLocation::parse("ssh://nas:/a"), (MemberLocation{"/a", "nas"}));
}

TEST(Location, CanonicalTextReadsBackUnchanged) {
  for (const char* text : {"/a/../b", "/caf\xe9", "ssh://h/a", "ssh://u@corp@[::1]:22/a@b:c"}) {
    EXPECT_EQ(MemberLocation::parse(text).text(), text);
  }
}

TEST(Location, MistakesAreRefusedWithTheirCause) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "empty"},
      {"ssh://host", "no path"},
      {"ssh:///a", "has a host"},
      {"ssh://-v/a", "has a host"},
      {"ssh://a;b/a", "has a host"},
      {"ssh://-l@host/a", "has a user"},
      {"ssh://me:word@host/a", "password"},
      {"ssh://host:0/a", "port"},
      {"ssh://host:65536/a", "port"},
      {"ssh://fe80::1/a", "IPv6"},
      {"ssh://host/~/a", "home directory"},
      {"host:/a", "looks remote"},
      {"me@host:pool/a", "looks remote"},
      {"gs://bucket/a", "looks remote"},
      {"$HOME/a", "not expanded"},
      {std::string("/a\0b", 4), "NUL"},
      {std::string(5000, 'a'), "longer than"},
  };
  for (const auto& entry : cases) {
    EXPECT_TRUE(refuses([&] { MemberLocation::parse(entry.first); }, {entry.second}))
        << entry.first;
  }
}

TEST(Location, MembersMustBeApart) {
  const std::vector<MemberLocation> others = {{"/a/b"}, {"/c", "nas"}};
  const auto check = [&](const char* text) {
    return [&others, text] { check_apart(MemberLocation::parse(text), others); };
  };
  EXPECT_TRUE(refuses(check("/a/b/"), {"twice", "/a/b"}));
  EXPECT_TRUE(refuses(check("ssh://me@NAS/c"), {"twice", "ssh://nas/c"}));
  EXPECT_TRUE(refuses(check("/a/b/c"), {"'/a/b/c' is inside", "'/a/b'"}));
  EXPECT_TRUE(refuses(check("/a"), {"'/a' holds", "'/a/b'"}));
  for (const char* apart : {"/a/bc", "/c", "/a/b/../d", "ssh://nas:2222/c", "ssh://nas/a/b"}) {
    EXPECT_NO_THROW(check(apart)()) << apart;
  }
}

}  // namespace
}  // namespace regenfs::config
