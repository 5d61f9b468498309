#include "tests/support/process.h"

#include <grp.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <ostream>
#include <system_error>
#include <thread>

namespace regenfs::test {
namespace {

constexpr int kWaitSeconds = 240;
constexpr int kCannotRun = 127;

int memory_file(const std::string& contents) {
  const int file = memfd_create("stream", MFD_CLOEXEC);
  if (file < 0 || pwrite(file, contents.data(), contents.size(), 0) < 0) {
    throw std::system_error(errno, std::generic_category(), "memfd");
  }
  return file;
}

std::string contents_of(int file) {
  struct stat status {};
  fstat(file, &status);
  std::string text(status.st_size, '\0');
  text.resize(std::max<ssize_t>(0, pread(file, text.data(), text.size(), 0)));
  return text;
}

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers;
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

std::vector<std::string> environment_for(const RunOptions& options) {
  std::vector<std::string> variables = options.environment;
  for (char** entry = environ; *entry != nullptr && !options.empty_environment; ++entry) {
    const std::string variable = *entry;
    const std::string prefix = variable.substr(0, variable.find('=') + 1);
    if (std::ranges::none_of(options.environment,
                             [&](const std::string& set) { return set.starts_with(prefix); })) {
      variables.push_back(variable);
    }
  }
  return variables;
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << "exit " << outcome.exit_code << "\nstdout:\n"
                << outcome.out << "stderr:\n"
                << outcome.err;
}

Process::Process(const std::vector<std::string>& command, const RunOptions& options)
    : out_(memory_file("")), err_(memory_file("")) {
  const int input = memory_file(options.input);
  const std::vector<std::string> environment = environment_for(options);
  const std::vector<char*> arguments = pointers_to(command);
  const std::vector<char*> variables = pointers_to(environment);
  pid_ = fork();
  if (pid_ == 0) {
    dup2(input, STDIN_FILENO);
    dup2(out_, STDOUT_FILENO);
    dup2(err_, STDERR_FILENO);
    ::signal(SIGINT, SIG_DFL);  // A shell has its background jobs ignore it.
    if (!options.directory.empty() && chdir(options.directory.c_str()) != 0) _exit(kCannotRun);
    if (options.user &&
        (setgroups(0, nullptr) != 0 || setgid(*options.user) != 0 || setuid(*options.user) != 0)) {
      _exit(kCannotRun);
    }
    execvpe(arguments[0], arguments.data(), variables.data());
    _exit(kCannotRun);
  }
  if (pid_ < 0) throw std::system_error(errno, std::generic_category(), "fork");
  close(input);
}

Process::~Process() {
  if (running()) {
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
  }
  close(out_);
  close(err_);
}

bool Process::running() {
  int status = 0;
  if (!exit_code_ && waitpid(pid_, &status, WNOHANG) == pid_) {
    exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return !exit_code_;
}

void Process::signal(int number) {
  if (running()) kill(pid_, number);
  // Its threads go on until one of them has been scheduled and has taken the signal.
  siginfo_t change{};
  if (number == SIGSTOP) waitid(P_PID, pid_, &change, WSTOPPED | WEXITED | WNOWAIT);
}

std::string Process::out() const { return contents_of(out_); }
std::string Process::err() const { return contents_of(err_); }

Outcome Process::wait() {
  if (!eventually([&] { return !running(); }, kWaitSeconds)) {
    throw std::runtime_error("a program hangs; it wrote:\n" + out() + err());
  }
  return {*exit_code_, out(), err()};
}

Outcome run(const std::vector<std::string>& command, const RunOptions& options) {
  return Process(command, options).wait();
}

bool eventually(const std::function<bool()>& condition, int seconds) {
  using std::chrono::microseconds;
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(seconds);
  microseconds pause(500);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(pause);
    pause = std::min(pause * 9 / 8, microseconds(50'000));
  }
  return true;
}

}  // namespace regenfs::test
