#include "fs/util/all_cores.h"

#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>

#include "fs/util/quiet_thread.h"

namespace regenfs {
namespace {

// Beyond this, the memory's bandwidth is the limit.
constexpr int kMaxCores = 16;

int usable_cores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) != 0) return 1;
  return std::min(CPU_COUNT(&cores), kMaxCores);
}

// Threads that wait for tasks. They are started on first use, and last as long as the process.
class Crew {
 public:
  // A child process has none of its parent's threads, and so gets a crew of its own.
  static std::shared_ptr<Crew> of_this_process() {
    static std::mutex mutex;
    static std::shared_ptr<Crew> crew;
    const std::lock_guard lock(mutex);
    if (crew && crew->process_ == getpid()) return crew;
    crew = std::make_shared<Crew>();
    try {
      for (int core = usable_cores(); core > 1; --core) {
        quiet_thread([own = crew] { own->serve(); }).detach();
      }
    } catch (const std::system_error&) {
      // The callers do the work of the threads that could not be started.
    }
    return crew;
  }

  void run(std::size_t count, const std::function<void(std::size_t)>& task) {
    Batch batch{.task = task, .count = count};
    std::unique_lock lock(mutex_);
    waiting_.push_back(&batch);
    work_.notify_all();
    while (batch.begun < count) run_next(lock, batch);
    finished_.wait(lock, [&] { return batch.ended == count; });
    if (batch.failure) std::rethrow_exception(batch.failure);
  }

 private:
  struct Batch {
    const std::function<void(std::size_t)>& task;
    std::size_t count = 0;
    std::size_t begun = 0;
    std::size_t ended = 0;
    std::exception_ptr failure;
  };

  [[noreturn]] void serve() {
    std::unique_lock lock(mutex_);
    while (true) {
      work_.wait(lock, [&] { return !waiting_.empty(); });
      run_next(lock, *waiting_.front());
    }
  }

  void run_next(std::unique_lock<std::mutex>& lock, Batch& batch) {
    const std::size_t number = batch.begun++;
    if (batch.begun == batch.count) std::erase(waiting_, &batch);
    lock.unlock();
    std::exception_ptr failure;
    try {
      batch.task(number);
    } catch (...) {
      failure = std::current_exception();
    }
    lock.lock();
    if (failure) batch.failure = std::move(failure);
    if (++batch.ended == batch.count) finished_.notify_all();
  }

  const pid_t process_ = getpid();
  std::mutex mutex_;
  std::condition_variable work_;
  std::condition_variable finished_;
  std::deque<Batch*> waiting_;  // Those with tasks that nobody has begun.
};

}  // namespace

void run_on_all_cores(std::size_t count, const std::function<void(std::size_t)>& task) {
  if (count == 1) task(0);
  if (count > 1) Crew::of_this_process()->run(count, task);
}

}  // namespace regenfs
