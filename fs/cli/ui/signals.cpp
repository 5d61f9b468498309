#include "fs/cli/ui/signals.h"

#include <semaphore.h>

#include <atomic>
#include <cerrno>
#include <csignal>

namespace regenfs::cli {
namespace {

// A signal handler has no other way to reach them.
std::atomic<bool> requested;
sem_t wake_up;

void request_stop(int /*signal*/) {
  const int saved = errno;
  requested = true;
  sem_post(&wake_up);
  errno = saved;
}

void do_nothing(int /*signal*/) {}

}  // namespace

void catch_stop_signals(SecondInterrupt second) {
  sem_init(&wake_up, 0, 0);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGPIPE}) {
    struct sigaction action {};
    sigaction(number, nullptr, &action);
    if (number == SIGHUP && action.sa_handler == SIG_IGN) continue;  // Under nohup.
    // Unlike ignoring it, handling SIGPIPE is not passed on to child programs.
    action.sa_handler = number == SIGPIPE ? do_nothing : request_stop;
    action.sa_flags = SA_RESTART;
    if (number == SIGINT && second == SecondInterrupt::kKills) action.sa_flags |= SA_RESETHAND;
    sigaction(number, &action, nullptr);
  }
}

bool stop_requested() { return requested; }

OnStop::OnStop(std::function<void()> action)
    : thread_([action = std::move(action)] {
        while (sem_wait(&wake_up) != 0) {
        }
        if (requested) action();
      }) {}

OnStop::~OnStop() {
  sem_post(&wake_up);
  thread_.join();
}

}  // namespace regenfs::cli
