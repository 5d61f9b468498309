#include "fs/cli/control/daemon.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <syslog.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>

#include "fs/cli/control/relay.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"

namespace regenfs::cli {
namespace {

constexpr int kStreamDescriptor = STDERR_FILENO + 1;

class DaemonConsole final : public Console {
 public:
  explicit DaemonConsole(MessageStream& stream) : parent_(stream, stop_requested) {
    openlog("regenfs", LOG_PID, LOG_DAEMON);
  }

  void print(std::string_view text) override {
    if (!detached_) parent_.print(text);
  }
  void tell(Severity severity, std::string_view message) override {
    constexpr std::array kPriorities = {LOG_NOTICE, LOG_WARNING, LOG_ERR};
    syslog(kPriorities.at(static_cast<int>(severity)), "%s",
           printable(message, KeptText::kLines).c_str());
    if (!detached_) parent_.tell(severity, message);
  }
  void show(const Meter& /*meter*/) override {}
  bool cancelled() override { return detached_ ? stop_requested() : parent_.cancelled(); }
  std::optional<Secret> secret(SecretKind kind) override { return parent_.secret(kind); }

  // Lets the parent exit, if it has not.
  void detach(ExitCode code) {
    if (!detached_.exchange(true)) parent_.exit(code);
  }

 private:
  RelayedConsole parent_;
  std::atomic<bool> detached_ = false;
};

// Keeps nothing of the caller's, whose pipes and locks would otherwise stay open with the mount.
void leave_caller(int socket) {
  setsid();
  if (socket != kStreamDescriptor) dup3(socket, kStreamDescriptor, O_CLOEXEC);
  closefrom(kStreamDescriptor + 1);
  const member::Descriptor null(open("/dev/null", O_RDWR));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(null.get(), stream);
  if (chdir("/") != 0) throw_errno("change to the root directory");
}

[[noreturn]] void be_daemon(int socket, const DaemonWork& work) {
  leave_caller(socket);
  MessageStream stream{member::Descriptor(kStreamDescriptor)};
  DaemonConsole console(stream);
  const ExitCode code = report_errors(
      console, [&] { return work(console, [&] { console.detach(ExitCode::kDone); }); });
  console.detach(code);
  std::_Exit(static_cast<int>(code));
}

}  // namespace

ExitCode run_as_daemon(Console& console, const DaemonWork& work) {
  std::array<int, 2> sockets{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets.data()) != 0) {
    throw_errno("start the daemon");
  }
  const pid_t child = fork();
  if (child == 0) be_daemon(sockets[1], work);
  MessageStream stream{member::Descriptor(sockets[0])};
  close(sockets[1]);
  if (child < 0) throw_errno("start the daemon");
  return relay(stream, console).value_or(ExitCode::kFailed);
}

}  // namespace regenfs::cli
