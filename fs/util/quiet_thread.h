#pragma once

#include <pthread.h>

#include <csignal>
#include <functional>
#include <thread>

namespace regenfs {

// Starts a thread with every signal blocked, so that signals go to the thread that acts on them.
inline std::thread quiet_thread(std::function<void()> body) {
  struct Blocked {
    sigset_t before{};

    Blocked() {
      sigset_t all;
      sigfillset(&all);
      pthread_sigmask(SIG_SETMASK, &all, &before);
    }
    ~Blocked() { pthread_sigmask(SIG_SETMASK, &before, nullptr); }
  } const blocked;
  return std::thread(std::move(body));
}

}  // namespace regenfs
