// A new folder that is deleted with all it holds, even if this process is killed.
#pragma once

#include <sys/types.h>

#include <filesystem>

#include "fs/util/owned_descriptor.h"

namespace regenfs::cli {

class ScratchFolder {
 public:
  // It forks, so no other thread may be running. Throws std::system_error.
  explicit ScratchFolder(const std::filesystem::path& parent);
  ~ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
  // A child process waits for this end of a pipe to close, and then deletes the folder.
  OwnedDescriptor lifeline_;
  pid_t sweeper_ = -1;
};

}  // namespace regenfs::cli
