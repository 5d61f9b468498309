// What `diff` says of two snapshots.
#include "tests/transfer/transfer_fixture.h"

namespace regenfs::volume {
namespace {

TEST_F(Transfer, DiffNamesEachKindOfChange) {
  directories({"/d", "/old", "/private", "/busy"});
  for (const char* path :
       {"/d/f", "/old/f", "/saved", "/same time", "/read", "/both", "/x", "/h"}) {
    put(path);
  }
  link("/h", "/d/h");
  volume->snapshots().create("one");
  EXPECT_EQ(changes("one"), Strings{});

  move("/d", "/e");
  remove({"/old/f", "/old"});
  directories({"/new"});
  put("/new/f");
  put("/busy/saved.tmp", "new text");
  move("/busy/saved.tmp", "/saved");
  const Timestamp time = volume->attributes(at("/same time")).modified;
  write(at("/same time"), 0, "B");
  volume->set_attributes(at("/same time"), {.modified = time});
  volume->set_attributes(at("/read"), {.accessed = time});
  volume->set_attributes(at("/private"), {.permissions = 0700});
  write(at("/both"), 0, "more bytes");
  move("/both", "/e/both");
  volume->set_xattr(at("/x"), "user.a", "b");
  write(at("/h"), 0, "B");
  const Strings expected = {"R /e from /d", "R /e/both from /both",
                            "M /e/both",    "M /e/h",
                            "M /h",         "+ /new",
                            "+ /new/f",     "- /old",
                            "- /old/f",     "M /private",
                            "M /same time", "M /saved",
                            "M /x"};
  EXPECT_EQ(changes("one"), expected);
  volume->snapshots().create("two");
  volume->snapshots().roll_back("one");
  EXPECT_EQ(changes("one", "two"), expected);
  EXPECT_EQ(changes("one"), Strings{});
  EXPECT_THAT(changes("two", "one"), testing::IsSupersetOf({"R /d from /e", "+ /old", "- /new"}));
}

}  // namespace
}  // namespace regenfs::volume
