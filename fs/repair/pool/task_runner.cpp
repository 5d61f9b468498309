#include "fs/repair/pool/task_runner.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <map>
#include <set>
#include <system_error>
#include <thread>

#include "fs/repair/pool/run_rebuild.h"
#include "fs/repair/pool/task_queue.h"
#include "fs/repair/rebuild.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::repair {
namespace {

constexpr std::uint64_t kMiB = std::uint64_t{1} << 20;
// Many shallow pipelines load the disks more evenly than a few deep ones.
constexpr std::uint64_t kFlightBytes = 16 * kMiB;
// Fresh pages cost more than the rebuild's arithmetic, so most buffers are kept for the next task.
constexpr std::uint64_t kIdleBufferBytes = 384 * kMiB;
// What all tasks together may take. The limit is also an eighth of the machine's memory.
constexpr std::uint64_t kMemoryPerMemberBytes = 96 * kMiB;
constexpr std::uint64_t kMaxMemoryBytes = 1024 * kMiB;

std::uint64_t memory_for(const ShardTask& task) {
  return std::max<std::uint64_t>(
      2 * kFlightBytes, task.reads_whole_shards ? RunRebuild::kRunBytes * (task.helpers.size() +
                                                                           2 * task.outputs.size())
                                                : 0);
}

// How many disks the tasks can keep busy at once.
std::size_t parallel_disks(const std::vector<ShardTask>& tasks) {
  std::set<int> targets;
  std::map<int, double> loads;
  double total = 0;
  double most = 1;
  for (const ShardTask& task : tasks) {
    for (const ShardTask::Output& output : task.outputs) targets.insert(output.member);
    for (const auto& [member, load] : task.loads) {
      total += load;
      most = std::max(most, loads[member] += load);
    }
  }
  return std::min(targets.size(), static_cast<std::size_t>(total / most) + 1);
}

}  // namespace

TaskRunner::TaskRunner(store::Maintenance& store, std::uint64_t limit_rate,
                       std::vector<int> helpers, Booker book, std::function<bool()> report)
    : store_(store),
      pool_(store),
      limit_rate_(limit_rate),
      helpers_(std::move(helpers)),
      book_(std::move(book)),
      report_(std::move(report)),
      buffers_(kIdleBufferBytes),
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

std::size_t TaskRunner::worker_count(const std::vector<ShardTask>& tasks) const {
  if (!store_.options().threads || limit_rate_ != 0) return 1;
  const store::ViewRef view = store_.view();
  const std::uint64_t machine_bytes =
      static_cast<std::uint64_t>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
  const std::uint64_t memory_bytes = std::min<std::uint64_t>(
      {kMemoryPerMemberBytes * view->current.size(), kMaxMemoryBytes, machine_bytes / 8});
  // The first tasks have lost the most, and so need the most.
  const std::size_t affordable = tasks.empty() ? 1 : memory_bytes / memory_for(tasks.front());
  // Members in memory have no waits to hide.
  const std::size_t useful =
      view->instant() ? std::thread::hardware_concurrency() : 2 * parallel_disks(tasks);
  return std::min(tasks.size(), std::max<std::size_t>(1, std::min(affordable, useful)));
}

std::uint64_t TaskRunner::run(const std::vector<ShardTask>& tasks) {
  TaskQueue queue(tasks);
  std::atomic<std::uint64_t> made = 0;
  const auto work = [&](bool in_caller) {
    while (const ShardTask* task = stopped_ ? nullptr : queue.take()) {
      made += run_task(*task, in_caller);
      queue.finish(*task);
    }
  };
  if (!report()) return 0;

  std::mutex running_mutex;
  std::condition_variable ended;
  std::size_t finished = 0;
  std::vector<std::thread> workers;
  const std::size_t wanted = worker_count(tasks);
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
    Pacer own_pacer(0, true, [this] { return !stopped_; });
    Pacer& pacer = in_caller ? pacer_ : own_pacer;
    const std::uint64_t reached = rebuild_in_runs(task, targets, pacer);
    for (Target& target : targets) {
      target.shards[task.segment.id] = reached;
      target.trusted_until = {task.segment.id, reached};
    }
    const PoolShare share{buffers_, kFlightBytes, task.helpers.empty() ? 0 : task.helpers.front()};
    Rebuild rebuild(store_, targets, {task.segment}, store::kEndOfLog, helpers_, &share);
    std::uint64_t counted_bytes = 0;
    const auto count = [&] {
      done_bytes_ += rebuild.done_bytes() - std::exchange(counted_bytes, rebuild.done_bytes());
    };
    ran = rebuild.run(pacer, count);
    count();
    lost = rebuild.lost();
    incomplete = !rebuild.incomplete().empty();
  } catch (const Pacer::Stopped&) {
    ran = false;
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

std::uint64_t TaskRunner::rebuild_in_runs(const ShardTask& task, std::vector<Target>& targets,
                                          Pacer& pacer) {
  RunRebuild runs(store_, task, targets, helpers_, buffers_);
  if (!runs.applies()) return 0;
  return runs.run(pacer, [this](std::uint64_t bytes) { done_bytes_ += bytes; });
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
