#include "fs/member/remote/ssh_process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <system_error>
#include <thread>

#include "config/text.h"

namespace regenfs::member::remote {
namespace {

using namespace std::chrono_literals;
using Kind = MemberError::Kind;

constexpr std::size_t kKeptErrorBytes = 1200;
constexpr int kPipeBytes = 256 << 10;
constexpr auto kPatience = 300ms;

// The far side's shell reads the command. A leading "~/" is left for it to expand.
std::string shell_word(std::string_view word) {
  constexpr std::string_view kPlain = "abcdefghijklmnopqrstuvwxyz0123456789/._+-";
  std::string text = word.starts_with("~/") ? "~/" : "";
  word.remove_prefix(text.size());
  if (!word.starts_with('-') &&
      config::lower_case(word).find_first_not_of(kPlain) == std::string::npos) {
    return text.append(word);
  }
  text += '\'';
  for (const char letter : word) text += letter == '\'' ? "'\\''" : std::string(1, letter);
  return text + '\'';
}

struct Pipe {
  Descriptor read_end;
  Descriptor write_end;
};

Pipe make_pipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw_errno("make a pipe for ssh", Kind::kUnreachable);
  Pipe pipe{Descriptor(ends[0]), Descriptor(ends[1])};
  // If ours are closed, an end may have the number of a standard stream that the child is to get.
  for (Descriptor* end : {&pipe.read_end, &pipe.write_end}) {
    if (end->get() <= STDERR_FILENO) *end = Descriptor(fcntl(end->get(), F_DUPFD_CLOEXEC, 3));
    if (!*end) throw_errno("make a pipe for ssh", Kind::kUnreachable);
  }
  return pipe;
}

pid_t spawn(const std::vector<std::string>& command, const std::array<int, 3>& streams) {
  std::vector<char*> words;
  for (const std::string& word : command) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  for (int number = 0; number < 3; ++number) {
    posix_spawn_file_actions_adddup2(&actions, streams[number], number);
  }
  posix_spawn_file_actions_addclosefrom_np(&actions, 3);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
  pid_t pid = 0;
  const int error = posix_spawnp(&pid, words[0], &actions, &attributes, words.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw MemberError(Kind::kUnreachable, "cannot run " + config::in_quotes(command[0]) + ": " +
                                              std::generic_category().message(error) +
                                              "; install OpenSSH's client or correct rsh");
  }
  return pid;
}

}  // namespace

std::vector<std::string> ssh_command(const config::MemberLocation& location,
                                     const RemoteOptions& options) {
  std::vector<std::string> words = options.rsh;
  if (words.empty()) words.emplace_back("ssh");
  // Of two values for an -o option ssh takes the first, so the user's own win.
  if (words[0] == "ssh" || words[0].ends_with("/ssh")) {
    words.insert(words.end(),
                 {"-T", "-a", "-x", "-o", "BatchMode=yes", "-o", "ClearAllForwardings=yes", "-o",
                  "ControlMaster=no", "-o", "RemoteCommand=none", "-o", "PermitLocalCommand=no"});
  }
  if (location.port != 0) words.insert(words.end(), {"-p", std::to_string(location.port)});
  words.push_back(location.user.empty() ? location.host : location.user + "@" + location.host);
  words.push_back(options.remote_path.empty() ? "regenfs" : shell_word(options.remote_path));
  words.emplace_back("serve");
  return words;
}

SshProcess::SshProcess(const std::vector<std::string>& command) {
  Pipe input = make_pipe();
  Pipe output = make_pipe();
  Pipe errors = make_pipe();
  pid_ = spawn(command, {input.read_end.get(), output.write_end.get(), errors.write_end.get()});
  to_ = std::move(input.write_end);
  from_ = std::move(output.read_end);
  errors_ = std::move(errors.read_end);
  for (const Descriptor* end : {&to_, &from_, &errors_}) fcntl(end->get(), F_SETFL, O_NONBLOCK);
  for (const Descriptor* end : {&to_, &from_}) fcntl(end->get(), F_SETPIPE_SZ, kPipeBytes);
}

// The signals go to the child's process group, which takes in a ProxyCommand. Its number cannot
// have been reused, because the child has not been reaped.
SshProcess::~SshProcess() {
  for (const int signal : {SIGTERM, SIGKILL}) {
    if (hang_up(kPatience)) return;
    kill(-pid_, signal);
  }
  if (hang_up(kPatience)) return;
  try {
    std::thread([pid = pid_] { waitpid(pid, nullptr, 0); }).detach();  // It is stuck in the kernel.
  } catch (const std::system_error&) {
    // It stays a zombie until this process ends.
  }
}

void SshProcess::read_errors() {
  std::array<char, 65536> text;
  const ssize_t got = read(errors_.get(), text.data(), text.size());
  if (got <= 0) return;
  error_text_.append(text.data(), got);
  error_text_.erase(0, error_text_.size() - std::min(error_text_.size(), kKeptErrorBytes));
}

bool SshProcess::hang_up(Clock::duration patience) {
  to_ = Descriptor();
  const Clock::time_point deadline = Clock::now() + patience;
  for (auto pause = 200us;; pause = std::min<std::chrono::microseconds>(2 * pause, 5ms)) {
    const bool ended = reap();
    read_errors();
    if (ended || Clock::now() >= deadline) return ended;
    std::array<char, 65536> discarded;
    if (read(from_.get(), discarded.data(), discarded.size()) <= 0) {
      std::this_thread::sleep_for(pause);
    }
  }
}

bool SshProcess::reap() {
  if (pid_ == 0) return true;
  int status = 0;
  const pid_t found = waitpid(pid_, &status, WNOHANG);
  if (found == 0) return false;
  // It fails if SIGCHLD is ignored, for then the kernel has reaped the child.
  if (found > 0) exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  pid_ = 0;
  return true;
}

}  // namespace regenfs::member::remote
