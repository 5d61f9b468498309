// Hands out a plan's tasks in an order that keeps all disks busy, and lets them finish together.
// Safe to share between threads.
#pragma once

#include <deque>
#include <map>
#include <mutex>
#include <vector>

#include "fs/repair/pool/shard_plan.h"

namespace regenfs::repair {

class TaskQueue {
 public:
  // The tasks must outlive the queue.
  explicit TaskQueue(const std::vector<ShardTask>& tasks);

  // Null once all have been taken. No task is taken before one that is more urgent.
  const ShardTask* take();
  void finish(const ShardTask& task);

 private:
  struct Backlog {
    double running = 0;  // The work of the tasks that have been taken and are not finished.
    double waiting = 0;
  };

  // How far the task's members are ahead of their fair part of the running work.
  double crowding(const ShardTask& task) const;

  std::mutex mutex_;
  std::deque<const ShardTask*> waiting_;
  std::map<int, Backlog> members_;
  Backlog all_;
};

}  // namespace regenfs::repair
