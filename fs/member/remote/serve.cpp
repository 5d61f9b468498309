#include "fs/member/serve.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>

#include "fs/member/remote/server.h"

namespace regenfs::member {
namespace {

constexpr int kWrongUsage = 2;
constexpr int kFailed = 3;

int complain(int exit_code, const char* cause) {
  std::fprintf(stderr, "regenfs serve: %s\n", cause);
  return exit_code;
}

// sshd tells the client of the end only once standard error is closed as well.
void hang_up() {
  const Descriptor nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(nothing.get(), stream);
}

}  // namespace

int serve(const ServeOptions& options) {
  if (isatty(STDIN_FILENO) != 0 || isatty(STDOUT_FILENO) != 0) {
    return complain(kWrongUsage,
                    "this command is run over ssh by another regenfs, not on a terminal; name a "
                    "member as ssh://host/path instead");
  }
  if (std::ranges::count(options.restrict_to_paths, "") > 0) {
    return complain(kWrongUsage, "--restrict-to-path is empty; name a directory");
  }
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO}) {
    if (fcntl(stream, F_SETFL, fcntl(stream, F_GETFL) | O_NONBLOCK) != 0) {
      return complain(kWrongUsage, "standard input or output is closed");
    }
  }
  std::optional<remote::Server> server;
  try {
    server.emplace(options.restrict_to_paths).run({STDIN_FILENO, STDOUT_FILENO});
    return 0;
  } catch (const std::exception& error) {
    complain(kFailed, error.what());
    hang_up();  // Now, because the server's end waits for a disk that may be hung.
    return kFailed;
  }
}

}  // namespace regenfs::member
