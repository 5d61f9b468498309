// Checks that a type's name leads to one type, whatever namespace the reader has in mind.
#include <gtest/gtest.h>

#include <cctype>
#include <map>
#include <sstream>
#include <string>

#include "tests/structure/sources.h"

namespace regenfs {
namespace {

// The type that a line begins to define outside any class or function; empty for other lines.
std::string type_defined_by(const std::string& line) {
  if (line.empty() || line.front() == ' ' || line.find('{') == std::string::npos) return {};
  std::istringstream words(line);
  std::string word;
  words >> word;
  if (word == "enum") words >> word;
  if (word != "class" && word != "struct") return {};
  words >> word;
  // "struct stat status {};" defines a variable.
  const bool is_type = std::isupper(static_cast<unsigned char>(word.front())) != 0;
  return is_type && word.find("::") == std::string::npos ? word : "";
}

TEST(Names, NoTwoTypesShareOne) {
  std::map<std::string, std::string> defined_in;
  for_each_source_line({"codec", "config", "fs", "tests"},
                       [&](const std::string& file, int /*number*/, const std::string& line) {
                         // A test's fixture is named after what it tests.
                         if (file.starts_with("tests/") && file.ends_with(".cpp")) return;
                         const std::string name = type_defined_by(line);
                         if (name.empty()) return;
                         const auto [first, fresh] = defined_in.emplace(name, file);
                         EXPECT_TRUE(fresh)
                             << name << " is in " << first->second << " and " << file;
                       });
  EXPECT_TRUE(defined_in.contains("Store"));
}

TEST(Names, AreFoundInDefinitionsOnly) {
  EXPECT_EQ(type_defined_by("class Store final : public Log {"), "Store");
  EXPECT_EQ(type_defined_by("enum class Access {"), "Access");
  EXPECT_EQ(type_defined_by("struct Piece {"), "Piece");
  EXPECT_EQ(type_defined_by("struct Piece;"), "");
  EXPECT_EQ(type_defined_by("  struct Flight {"), "");
  EXPECT_EQ(type_defined_by("struct Ticket::Job {"), "");
}

}  // namespace
}  // namespace regenfs
