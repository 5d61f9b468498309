#include "fs/cli/study/scratch_folder.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <string>
#include <system_error>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {
namespace {

[[noreturn]] void sweep_when_closed(int pipe_end, const std::filesystem::path& folder) {
  // What ends the parent, from the keyboard or for its whole group, must not end this too.
  setsid();
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) std::signal(number, SIG_IGN);
  char byte = 0;
  while (read(pipe_end, &byte, 1) < 0 && errno == EINTR) {
  }
  std::error_code ignored;
  std::filesystem::remove_all(folder, ignored);
  _exit(0);
}

}  // namespace

ScratchFolder::ScratchFolder(const std::filesystem::path& parent) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw_errno("make a pipe");
  const OwnedDescriptor far_end(ends[0]);
  lifeline_ = OwnedDescriptor(ends[1]);
  std::string name = std::filesystem::absolute(parent) / "regenfs-compare-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw_errno("make a folder in " + parent.string());
  path_ = name;
  sweeper_ = fork();
  if (sweeper_ == 0) {
    lifeline_ = {};
    sweep_when_closed(far_end.get(), path_);
  }
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
  lifeline_ = {};
  if (sweeper_ > 0) waitpid(sweeper_, nullptr, 0);
}

}  // namespace regenfs::cli
