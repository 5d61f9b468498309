// What must hold for each row of the table of keys, whichever rows it has.
#include "config/keys.h"

#include <gtest/gtest.h>

#include <set>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "config/code_reader.h"
#include "tests/config/config_folder.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

using NameSet = std::set<std::string>;

// The words between `before` and `after` in the lines that start with `before`.
NameSet names_in(const std::string& text, const std::string& before, const std::string& after) {
  NameSet names;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    if (!line.starts_with(before)) continue;
    line.erase(0, before.size());
    names.insert(line.substr(0, line.find(after)));
  }
  return names;
}

std::string section_of(const std::string& page, const std::string& from, const std::string& to) {
  const std::string text = test::read_file(SOURCE_ROOT "/docs/" + page);
  const std::size_t start = text.find(from) + from.size();
  return text.substr(start, text.find(to, start) - start);
}

class KeyTable : public ConfigFolder {
 protected:
  Config load_with(std::string_view key, const std::string& value) const {
    write((key == "members" ? "" : "members: [/a, /b]\n") + std::string(key) + ": " + value + "\n");
    return load(file_);
  }
};

TEST_F(KeyTable, EveryKeyChangesTheConfigAndIsWrittenBack) {
  const Config plain = load_with("members", "[/a, /b]");
  for (const ConfigKey& key : config_keys()) {
    int accepted = 0;
    for (const char* const value :
         {"1", "true", "/x", "[/x, /y]", "{path: /x, size: 1G}", "30d", "{daily: 7}"}) {
      SCOPED_TRACE(std::string(key.name) + ": " + value);
      Config config;
      if (refuses([&] { config = load_with(key.name, value); }, {})) continue;
      ++accepted;
      EXPECT_NE(key.write(config), key.write(plain));
      write(yaml_document(config));
      EXPECT_EQ(yaml_document(load(file_)), yaml_document(config));
    }
    EXPECT_GT(accepted, 0) << key.name << " takes none of the sample values; add one that it takes";
  }
}

TEST_F(KeyTable, EveryKeyRefusesAValueOfTheWrongKind) {
  for (const ConfigKey& key : config_keys()) {
    EXPECT_TRUE(refuses([&] { load_with(key.name, "[[{a: b}]]"); }, {"pool.yaml:"})) << key.name;
  }
}

TEST_F(KeyTable, EveryKeyIsSuggestedForATypo) {
  for (const ConfigKey& key : config_keys()) {
    const std::string name(key.name);
    EXPECT_TRUE(refuses([&] { load_with(name + "x", "1"); }, {"did you mean '" + name + "'?"}));
  }
}

TEST_F(KeyTable, ANoBreakSpaceDoesNotJoinAProgramToItsArgument) {
  EXPECT_TRUE(refuses([&] { load_with("on_event", "tell\u00a0--urgent"); },
                      {"pool.yaml:2:", "on_event has a no-break space"}));
  EXPECT_EQ(load_with("on_event", "tell a\u00a0b").on_event.at(1), "a\u00a0b");
  EXPECT_EQ(load_with("on_event", "[a\u00a0b]").on_event.at(0), "a\u00a0b");
}

TEST_F(KeyTable, AScrubsPeriodIsNeverTakenForFarShorterThanItWasMeant) {
  const auto days = [&](const std::string& time) {
    return load_with("scrub_every", time).scrub_every_seconds.value_or(0) / (24 * 60 * 60);
  };
  for (const char* month : {"30d", "30 Days", "720h", "1 month", "1mo", "Monthly", "4w 2d"}) {
    EXPECT_EQ(days(month), 30) << month;
  }
  EXPECT_EQ(days("3 months"), 90);
  EXPECT_EQ(days("weekly"), 7);
  for (const char* year : {"Yearly", "1y", "1 year"}) EXPECT_EQ(days(year), 360) << year;
  EXPECT_EQ(days("720min"), 0.5);
  EXPECT_EQ(days("Off"), 0);
  const std::vector<std::pair<std::string, std::string>> refused = {
      {"30", "needs a unit"},       {"30.0", "needs a unit"},      {"1m", "minutes or months"},
      {"3 M", "minutes or months"}, {"13 months", "up to a year"}, {"true", "like 30d"},
      {"0 months", "at least 1s"},  {"500ms", "at least 1s"}};
  for (const auto& bad : refused) {
    EXPECT_TRUE(refuses([&] { days(bad.first); }, {"pool.yaml:2:", bad.second})) << bad.first;
  }
}

TEST_F(KeyTable, NoneIsAGroupOnlyInQuotes) {
  EXPECT_EQ(load_with("status_group", "None").status_group, "");
  write(yaml_document(load_with("status_group", "'none'")));
  EXPECT_EQ(load(file_).status_group, "none");
}

TEST_F(KeyTable, TheManualAndTheManPageDescribeJustTheseKeys) {
  NameSet names;
  for (const ConfigKey& key : config_keys())
    EXPECT_TRUE(names.emplace(key.name).second) << key.name;
  EXPECT_EQ(names_in(section_of("config.md", "## Keys", "\n#"), "| `", "`"), names);

  const std::string man_page = section_of("man/regenfs.5", ".SH KEYS", "\n.SH");
  NameSet headings;
  const std::string heading = ".TP\n.B ";
  for (auto at = man_page.find(heading); at != std::string::npos; at = man_page.find(heading, at)) {
    at += heading.size();
    headings.insert(man_page.substr(at, man_page.find('\n', at) - at));
  }
  EXPECT_EQ(headings, names);

  const std::string code_section = section_of("config.md", "### The code", "\n#");
  for (const std::string_view key : kCodeKeys) {
    EXPECT_NE(code_section.find("`" + std::string(key) + "`"), std::string::npos) << key;
    EXPECT_NE(man_page.find(" " + std::string(key) + " "), std::string::npos) << key;
  }
}

}  // namespace
}  // namespace regenfs::config
