// The local directories of a volume that is about to be made.
#pragma once

#include <filesystem>
#include <set>
#include <string>
#include <vector>

namespace regenfs::cli {

class NewPlaces {
 public:
  // Notes what is there now. Throws UsageError if a filesystem lacks what a member needs. The
  // locations must have been found blank.
  explicit NewPlaces(const std::vector<std::string>& locations);

  // Removes what has been made since, as far as it can. It leaves a member that is locked or holds
  // data, because another process may have made that one.
  void take_back() const;

 private:
  std::vector<std::filesystem::path> members_;
  std::set<std::filesystem::path> absent_;  // Members, and directories above them.
};

}  // namespace regenfs::cli
