#include "fs/repair/pool/task_runner.h"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <system_error>
#include <thread>

#include "fs/repair/rebuild.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::repair {
namespace {

// Each task keeps tens of MiB in flight.
constexpr std::size_t kMaxWorkers = 12;

}  // namespace

TaskRunner::TaskRunner(store::Maintenance& store, std::uint64_t limit_rate,
                       std::vector<int> helpers, Booker book, std::function<bool()> report)
    : store_(store),
      pool_(store),
      limit_rate_(limit_rate),
      helpers_(std::move(helpers)),
      book_(std::move(book)),
      report_(std::move(report)),
      pacer_(limit_rate, !store.options().threads, [this] { return this->report(); }) {}

bool TaskRunner::report() {
  const std::lock_guard lock(mutex_);
  if (!report_()) stopped_ = true;
  return !stopped_;
}

bool TaskRunner::verify(store::ShardCopy copy, const store::SegmentRecord& segment) {
  try {
    return !stopped_ &&
           pool_.verify(copy, segment, [this](std::uint64_t bytes) { pacer_.spend(bytes); });
  } catch (const Pacer::Stopped&) {
    return false;
  }
}

std::size_t TaskRunner::worker_count(std::size_t tasks) const {
  if (!store_.options().threads || limit_rate_ != 0) return 1;
  return std::min({tasks, kMaxWorkers, store_.view()->current.size() / 2 + 1});
}

std::uint64_t TaskRunner::run(const std::vector<ShardTask>& tasks) {
  std::atomic<std::size_t> next = 0;
  std::atomic<std::uint64_t> made = 0;
  const auto work = [&](bool in_caller) {
    for (std::size_t index = next++; index < tasks.size() && !stopped_; index = next++) {
      made += run_task(tasks[index], in_caller);
    }
  };
  if (!report()) return 0;

  std::mutex running_mutex;
  std::condition_variable ended;
  std::size_t finished = 0;
  std::vector<std::thread> workers;
  const std::size_t wanted = worker_count(tasks.size());
  workers.reserve(wanted);
  try {
    while (wanted > 1 && workers.size() < wanted) {
      workers.push_back(quiet_thread([&] {
        work(false);
        const std::lock_guard lock(running_mutex);
        ++finished;
        ended.notify_all();
      }));
    }
  } catch (const std::system_error&) {
    // The threads that did start do all the work.
  }
  if (workers.empty()) work(true);

  std::exception_ptr failure;
  std::unique_lock lock(running_mutex);
  while (!ended.wait_for(lock, std::chrono::milliseconds(200),
                         [&] { return finished == workers.size(); })) {
    try {
      report();
    } catch (...) {
      failure = std::current_exception();
      stopped_ = true;
    }
  }
  lock.unlock();
  for (std::thread& worker : workers) worker.join();
  if (failure) std::rethrow_exception(failure);
  return made;
}

std::uint64_t TaskRunner::run_task(const ShardTask& task, bool in_caller) {
  std::vector<Target> targets;
  for (const ShardTask::Output& output : task.outputs) {
    Target& target = targets.emplace_back(Target{.number = output.member});
    target.slot = output.slot;
    target.copies = task.source.has_value();
    target.handle = pool_.temporary_handle(output.member, output.slot);
    if (!target.handle.port)
      target.fail("member " + std::to_string(output.member) + " was dropped");
  }
  bool ran = false;
  std::vector<store::Piece> lost;
  bool incomplete = false;
  try {
    Rebuild rebuild(store_, targets, {task.segment}, store::kEndOfLog, helpers_);
    std::uint64_t counted_bytes = 0;
    const auto count = [&] {
      done_bytes_ += rebuild.done_bytes() - std::exchange(counted_bytes, rebuild.done_bytes());
    };
    Pacer own_pacer(0, true, [this] { return !stopped_; });
    ran = rebuild.run(in_caller ? pacer_ : own_pacer, count);
    count();
    lost = rebuild.lost();
    incomplete = !rebuild.incomplete().empty();
  } catch (const std::exception& error) {
    for (Target& target : targets) target.fail(error.what());
  }

  std::uint64_t made = 0;
  for (std::size_t i = 0; i < targets.size(); ++i) {
    Target& target = targets[i];
    bool installed = false;
    try {
      if (ran && !target.failed())
        installed = finish_shard(task, task.outputs[i], target, !incomplete);
      if (!installed) pool_.discard(target.handle, task.segment.id);
    } catch (const std::exception& error) {
      target.fail(error.what());
    }
    made += installed ? 1 : 0;
    const std::lock_guard lock(mutex_);
    if (target.failed() && store_.has_segment(task.segment.id)) problem_ = target.record.error;
    book_(task, target, installed);
  }
  const std::lock_guard lock(mutex_);
  lost_.insert(lost_.end(), lost.begin(), lost.end());
  if (incomplete) findings_.lossy.insert(task.segment.id);
  return made;
}

bool TaskRunner::finish_shard(const ShardTask& task, const ShardTask::Output& output,
                              Target& target, bool whole) {
  if (!whole) {
    // The copy that exists may yet give back blocks that could not be read just now.
    if (task.source || output.replaces) {
      target.fail("a shard has more damage than the code can cover; run `regenfs scrub`");
      return false;
    }
  }
  if (!pool_.install(target.handle, task.segment, whole)) {
    const store::MemberInfo info = store_.member(target.handle);
    target.fail(info.current() ? "the segment changed meanwhile; run the command again"
                               : info.detail);
    return false;
  }
  if (task.source) pool_.remove_copy(*task.source, task.segment.id);
  return true;
}

}  // namespace regenfs::repair
