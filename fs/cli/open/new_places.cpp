#include "fs/cli/open/new_places.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>

#include "fs/cli/ui/errors.h"
#include "fs/member/filesystem_trial.h"
#include "fs/member/member_directory.h"

namespace regenfs::cli {

namespace fs = std::filesystem;

NewPlaces::NewPlaces(const std::vector<std::string>& locations) {
  for (const std::string& location : locations) {
    if (!location.starts_with('/')) continue;
    try {
      member::try_filesystem(location);
    } catch (const member::MemberError& error) {
      throw UsageError(fmt::format("{}: {}; choose another place", location, error.what()));
    }
    members_.emplace_back(location);
    std::error_code ignored;
    for (fs::path place = location;
         fs::symlink_status(place, ignored).type() == fs::file_type::not_found;
         place = place.parent_path()) {
      absent_.insert(place);
    }
  }
}

void NewPlaces::take_back() const {
  for (const fs::path& place : members_) {
    const member::Descriptor lock(open((place / member::kLockName).c_str(), O_RDWR | O_CLOEXEC));
    if (lock && flock(lock.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) continue;
    if (rmdir((place / member::kShardsName).c_str()) != 0) continue;
    for (int copy = 0; copy < member::kLabelCopies; ++copy) {
      unlink((place / member::label_name(copy)).c_str());
    }
    unlink((place / member::kLockName).c_str());
  }
  for (auto place = absent_.rbegin(); place != absent_.rend(); ++place) rmdir(place->c_str());
}

}  // namespace regenfs::cli
