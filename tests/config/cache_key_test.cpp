#include <gtest/gtest.h>

#include <string>

#include "config/config.h"
#include "tests/config/config_folder.h"
#include "tests/config/refusal.h"

namespace regenfs::config {
namespace {

class CacheKey : public ConfigFolder {
 protected:
  Config with(const std::string& text) const {
    write("members: [/a, /b]\n" + text + "\n");
    return load(file_);
  }
};

TEST_F(CacheKey, ReadsAsPeopleTypeIt) {
  for (const char* text :
       {"cache: {path: /a2/c, size: 20G}", "Cache:\n  Size: 20 GiB\n  PATH: /a2//c/",
        "cache: {\"path\": \"/a2/c\", \"size\": \"20g\"}"}) {
    EXPECT_EQ(with(text).cache_path, "/a2/c") << text;
    EXPECT_EQ(with(text).cache_bytes, std::uint64_t{20} << 30) << text;
  }
  EXPECT_EQ(with("cache: {path: c, size: 1MB}").cache_path, with("").path.parent_path() / "c");
  for (const char* text : {"cache:", "cache: off", "cache: None"}) {
    EXPECT_EQ(with(text).cache_path, "") << text;
  }
}

TEST_F(CacheKey, NamesWhatIsWrong) {
  for (const auto& mistake : {std::pair{"cache: /c", "needs a path and a size"},
                              {"cache: {path: /c}", "has no size"},
                              {"cache: {size: 1G}", "has no path"},
                              {"cache: {path: /c, size: 20}", "20 bytes"},
                              {"cache: {path: /c, size: 10%}", "10%"},
                              {"cache: {path: /c, sise: 1G}", "did you mean 'size'"},
                              {"size: 1G", "a cache is written like"},
                              {"cache: {path: /b/c, size: 1G}", "in the member '/b'"}}) {
    EXPECT_TRUE(refuses([&] { with(mistake.first); }, {"pool.yaml:2:", mistake.second}));
  }
}

}  // namespace
}  // namespace regenfs::config
