// Reading the project's own sources, for the tests of its structure.
#pragma once

#include <filesystem>
#include <fstream>
#include <functional>
#include <initializer_list>
#include <string>

namespace regenfs {

// Visits each line of C++ below these folders. `file` is a path from the project's root.
inline void for_each_source_line(std::initializer_list<const char*> folders,
                                 const std::function<void(const std::string& file, int number,
                                                          const std::string& line)>& visit) {
  const std::filesystem::path root = SOURCE_ROOT;
  for (const char* const folder : folders) {
    for (const auto& entry : std::filesystem::recursive_directory_iterator(root / folder)) {
      if (entry.path().extension() != ".h" && entry.path().extension() != ".cpp") continue;
      const std::string file = entry.path().lexically_relative(root);
      std::ifstream source(entry.path());
      int number = 1;
      for (std::string line; std::getline(source, line); ++number) visit(file, number, line);
    }
  }
}

}  // namespace regenfs
