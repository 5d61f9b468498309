// Goes through the names below a directory, in steps. The names must not change in between.
#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "fs/tree/entry_table.h"

namespace regenfs::tree {

class FileWalk {
 public:
  explicit FileWalk(InodeId top) : due_{{top, 0}} {}

  bool done() const { return due_.empty(); }
  // Reads about `limit` names, and returns the regular file of each name that has one.
  std::vector<InodeId> step(EntryTable& entries, std::size_t limit) {
    std::vector<InodeId> files;
    while (limit > 0 && !done()) {
      Place& place = due_.back();
      const std::vector<Entry> found = entries.after_cookie(place.directory, place.cookie, limit);
      if (found.size() < limit) {
        due_.pop_back();
      } else {
        place.cookie = found.back().cookie;
      }
      for (const Entry& entry : found) {
        if (S_ISREG(entry.type)) files.push_back(entry.child);
        if (S_ISDIR(entry.type)) due_.push_back({entry.child, 0});
      }
      limit -= std::max<std::size_t>(found.size(), 1);
    }
    return files;
  }

 private:
  struct Place {
    InodeId directory = 0;
    std::uint64_t cookie = 0;
  };

  std::vector<Place> due_;
};

}  // namespace regenfs::tree
