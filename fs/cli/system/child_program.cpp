#include "fs/cli/system/child_program.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "config/text.h"
#include "fs/cli/ui/errors.h"
#include "fs/member/descriptor.h"

namespace regenfs::cli {
namespace {

constexpr std::size_t kQuotedBytes = 1000;

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers;
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

std::vector<std::string> environment_with(const std::vector<std::string>& variables) {
  std::vector<std::string> all = variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view inherited = *entry;
    const auto replaces = [&](const std::string& variable) {
      return variable.starts_with(inherited.substr(0, inherited.find('=') + 1));
    };
    if (std::ranges::none_of(variables, replaces)) all.emplace_back(inherited);
  }
  return all;
}

pid_t spawn(const std::vector<std::string>& command, const std::vector<std::string>& environment,
            int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETPGROUP);
  pid_t child = 0;
  const int error = posix_spawnp(&child, command[0].c_str(), &files, &attributes,
                                 pointers_to(command).data(), pointers_to(environment).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  errno = error;
  if (error != 0) throw_errno("run " + command[0]);
  return child;
}

}  // namespace

void run_program(const std::vector<std::string>& command, const std::vector<std::string>& variables,
                 const std::function<bool()>& give_up) {
  const member::Descriptor output(memfd_create("output", MFD_CLOEXEC));
  if (!output) throw_errno("run " + command[0]);
  const pid_t child = spawn(command, environment_with(variables), output.get());
  int status = 0;
  for (int pause_microseconds = 1000; waitpid(child, &status, WNOHANG) == 0;) {
    if (give_up()) {
      kill(-child, SIGKILL);
      waitpid(child, &status, 0);
      throw std::runtime_error(command[0] + " took too long, and was killed");
    }
    usleep(pause_microseconds);
    pause_microseconds = std::min(pause_microseconds * 2, 100'000);
  }
  if (status == 0) return;
  std::string said(kQuotedBytes, '\0');
  said.resize(std::max<ssize_t>(0, pread(output.get(), said.data(), said.size(), 0)));
  throw std::runtime_error(fmt::format("{} ended with {} {}{}{}", command[0],
                                       WIFEXITED(status) ? "exit code" : "signal",
                                       WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status),
                                       said.empty() ? "" : ": ", config::trim(said)));
}

}  // namespace regenfs::cli
