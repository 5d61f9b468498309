// Shares one disk between background work, such as a pool's rebuild, and reads that someone is
// waiting for.
//
// A hard disk is quick only in long runs, but a read that waits behind one is slow. So background
// calls have the disk one at a time, which keeps their runs whole, and move their bytes in pieces,
// before each of which waiting reads go first. Safe to share between threads.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>

#include "fs/member/member.h"

namespace regenfs::member {

class DiskArm {
 public:
  using Call = std::function<void(Member&)>;

  // Runs a call that someone is waiting for.
  void run_urgent(const Call& call, Member& disk);
  // Runs a call once no other background call has the disk. Calls that write go first, since they
  // free memory, and the volume's own writes may be queued behind them.
  void run_in_background(const Call& call, Member& disk, bool writes);

  // Waits while urgent calls are running, but not so long that they could stop the background work.
  void give_way();

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  int urgent_calls_ = 0;
  int waiting_writes_ = 0;
  bool taken_ = false;
};

}  // namespace regenfs::member
