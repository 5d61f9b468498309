// Reads the product's sources and checks that each layer knows only those below it.
#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <iterator>
#include <optional>
#include <sstream>
#include <string>
#include <vector>

#include "tests/structure/sources.h"

namespace regenfs {
namespace {

// The place, lowest first, of the layer that a path from the project's root lies in.
std::optional<int> layer_of(const std::string& path) {
  std::istringstream layers(LAYERS);
  int place = 0;
  for (std::string layer; layers >> layer; ++place) {
    if (path.starts_with(layer + "/")) return place;
  }
  return std::nullopt;
}

std::string parent_of(const std::string& path) { return std::filesystem::path(path).parent_path(); }

// The folders that CMake's regenfs_folders() has put in order, lowest first.
std::vector<std::string> ordered_folders() {
  std::istringstream words(FOLDERS);
  return {std::istream_iterator<std::string>(words), {}};
}

// The objection to an include within a layer that is split into folders.
std::string folder_objection(const std::string& file, const std::string& header) {
  static const std::vector<std::string> kFolders = ordered_folders();
  const auto split = std::ranges::find_if(kFolders, [&](const std::string& folder) {
    return file.starts_with(parent_of(folder) + "/");
  });
  if (split == kFolders.end()) return {};
  const std::string top = parent_of(*split);
  if (parent_of(file) == top) return {};
  const auto own = std::ranges::find(kFolders, parent_of(file));
  if (own == kFolders.end()) return "the file's folder is not listed in regenfs_folders()";
  if (header.starts_with(top + "/") && std::ranges::find(kFolders, parent_of(header)) > own) {
    return "an include must point down the folders";
  }
  return {};
}

// Whether a layer above the store may include this header of it.
bool may_see_of_store(const std::string& file, const std::string& header) {
  if (header.starts_with("fs/store/interface/")) return true;
  if (file.starts_with("fs/tree/") || file.starts_with("fs/volume/")) return false;
  if (header == "fs/store/store.h" || header.starts_with("fs/store/format/")) return true;
  if (header == "fs/store/write/sizing.h") return true;  // Pure arithmetic, which `plan` shares.
  return file.starts_with("fs/repair/") &&
         (header == "fs/store/maintenance.h" || header == "fs/store/pool_maintenance.h");
}

// What a line includes, as written; empty for other lines.
std::string included_by(std::string line) {
  std::erase_if(line, [](char letter) { return letter == ' ' || letter == '\t'; });
  if (!line.starts_with("#include")) return {};
  const std::size_t begin = line.find_first_of("\"<") + 1;
  return line.substr(begin, line.find_first_of("\">", begin) - begin);
}

bool names_fuse(const std::string& code) {
  for (const char* const prefix : {"fuse_", "FUSE_", "fuse::"}) {
    for (auto at = code.find(prefix); at != std::string::npos; at = code.find(prefix, at + 1)) {
      if (at == 0 || std::isalnum(static_cast<unsigned char>(code[at - 1])) == 0) return true;
    }
  }
  return false;
}

// Why `line` may not stand in `file`; empty if it may.
std::string objection(const std::string& file, const std::string& line) {
  const std::optional<int> layer = layer_of(file);
  if (!layer) return "the file is in no layer";
  const std::string header = included_by(line);
  if (header.find("..") != std::string::npos) return "an include must start at the root";
  if (header.starts_with("tests/")) return "the product must not include its tests";
  if (layer_of(header) > layer) return "an include must point down the layers";
  if (std::string why = folder_objection(file, header); !why.empty()) return why;
  if (header.starts_with("fs/store/") && !file.starts_with("fs/store/") &&
      !may_see_of_store(file, header)) {
    return "only the store may include its inner parts";
  }
  if (file.starts_with("fs/tree/") &&
      (header.starts_with("fs/member/") || header.starts_with("regenfs/codec"))) {
    return "the tree must know neither codes nor members";
  }
  if (layer < layer_of("fs/fuse/") && (header.starts_with("fuse") || header == "linux/fuse.h" ||
                                       names_fuse(line.substr(0, line.find("//"))))) {
    return "FUSE must not appear below fs/fuse";
  }
  return {};
}

TEST(Layers, EverySourceKeepsToItsLayer) {
  int includes = 0;
  for_each_source_line(
      {"codec", "config", "fs"}, [&](const std::string& file, int number, const std::string& line) {
        EXPECT_EQ(objection(file, line), "") << file << ":" << number << ": " << line;
        if (layer_of(included_by(line))) ++includes;
      });
  EXPECT_GT(includes, 0);
}

TEST(Layers, EachKindOfBreachIsNoticed) {
  const std::vector<std::pair<std::string, std::string>> breaches = {
      {"codec/a.cpp", "#include \"config/config.h\""},
      {"fs/store/a.h", "#  include <fs/volume/volume.h>"},
      {"fs/store/a.h", "#include \"../volume/volume.h\""},
      {"fs/cli/a.cpp", "#include \"tests/support/a.h\""},
      {"fs/tree/a.cpp", "#include <regenfs/codec.h>"},
      {"fs/volume/a.cpp", "#include <fuse3/fuse.h>"},
      {"fs/volume/a.h", "void reply(struct fuse_req* request);"},
      {"fs/store/format/a.h", "#include \"fs/store/read/reader.h\""},
      {"fs/store/write/a.h", "#include \"fs/store/parts.h\""},
      {"fs/store/unlisted/a.h", "#pragma once"},
      {"fs/repair/a.cpp", "#include \"fs/store/membership/membership.h\""},
      {"fs/cli/a.cpp", "#include \"fs/store/maintenance.h\""},
      {"fs/volume/a.cpp", "#include \"fs/store/store.h\""},
      {"fs/other/a.h", "#pragma once"}};
  for (const auto& [file, line] : breaches) EXPECT_NE(objection(file, line), "") << line;
  EXPECT_EQ(objection("fs/volume/a.h", "#include \"fs/store/interface/log.h\""), "");
  EXPECT_EQ(objection("fs/volume/a.h", "void refuse_write();  // Unlike fuse_write."), "");
  EXPECT_EQ(objection("fs/fuse/a.h", "#include <fuse_lowlevel.h>"), "");
}

}  // namespace
}  // namespace regenfs
