#include "fs/repair/pool/task_queue.h"

#include <algorithm>

namespace regenfs::repair {
namespace {

constexpr std::size_t kMaxTasksCompared = 128;

}  // namespace

TaskQueue::TaskQueue(const std::vector<ShardTask>& tasks) {
  for (const ShardTask& task : tasks) {
    waiting_.push_back(&task);
    for (const auto& [member, work] : task.loads) {
      members_[member].waiting += work;
      all_.waiting += work;
    }
  }
}

// A member's fair part of the running work is its part of the work that is left.
double TaskQueue::crowding(const ShardTask& task) const {
  const double running_share = all_.running / std::max(1.0, all_.running + all_.waiting);
  double sum = 0;
  double task_work = 0;
  for (const auto& [member, work] : task.loads) {
    const Backlog& backlog = members_.at(member);
    sum += work * (backlog.running - running_share * (backlog.running + backlog.waiting));
    task_work += work;
  }
  return sum / std::max(1.0, task_work);
}

const ShardTask* TaskQueue::take() {
  const std::lock_guard lock(mutex_);
  if (waiting_.empty()) return nullptr;
  std::size_t best = 0;
  double least = crowding(*waiting_.front());
  for (std::size_t i = 1; i < std::min(waiting_.size(), kMaxTasksCompared); ++i) {
    if (waiting_[i]->can_lose != waiting_.front()->can_lose) break;
    if (const double found = crowding(*waiting_[i]); found < least) {
      least = found;
      best = i;
    }
  }
  const ShardTask* task = waiting_[best];
  waiting_.erase(waiting_.begin() + static_cast<std::ptrdiff_t>(best));
  for (const auto& [member, work] : task->loads) {
    for (Backlog* backlog : {&members_.at(member), &all_}) {
      backlog->waiting -= work;
      backlog->running += work;
    }
  }
  return task;
}

void TaskQueue::finish(const ShardTask& task) {
  const std::lock_guard lock(mutex_);
  for (const auto& [member, work] : task.loads) {
    members_.at(member).running -= work;
    all_.running -= work;
  }
}

}  // namespace regenfs::repair
