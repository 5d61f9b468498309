#include "fs/util/text.h"

#include <gtest/gtest.h>

#include <string_view>

namespace regenfs {
namespace {

// A newline, an escape, U+009B (a control), a byte that is not UTF-8, and an accented letter.
constexpr std::string_view kMixedText = "a\n\x1b\xc2\x9b\xff\xc3\xa9";

TEST(Printable, KeepsWhatItIsToldTo) {
  EXPECT_EQ(printable(kMixedText), "a\\x0a\\x1b\\xc2\\x9b\\xff\xc3\xa9");
  EXPECT_EQ(printable(kMixedText, KeptText::kLines), "a\n\\x1b\\xc2\\x9b\\xff\xc3\xa9");
  EXPECT_EQ(printable(kMixedText, KeptText::kUtf8), "a\n\x1b\xc2\x9b\\xff\xc3\xa9");
  EXPECT_EQ(printable(kMixedText, KeptText::kAscii), "a\\x0a\\x1b\\xc2\\x9b\\xff\\xc3\\xa9");
}

TEST(Printable, AQuestionMarkStandsForACharacterOrAStrayByte) {
  EXPECT_EQ(printable(kMixedText, KeptText::kLine, StandIn::kQuestionMark), "a????\xc3\xa9");
  EXPECT_EQ(printable(kMixedText, KeptText::kAscii, StandIn::kQuestionMark), "a???????");
}

TEST(Printable, ACharacterThatIsCutShortIsNotReadPastTheEnd) {
  EXPECT_EQ(printable(std::string_view("\xc2\xa9").substr(0, 1)), "\\xc2");
  EXPECT_EQ(printable("\xe2\x82"), "\\xe2\\x82");
}

}  // namespace
}  // namespace regenfs
