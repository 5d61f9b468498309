// Keeps the logbook of a volume that this process has open. Safe from any thread.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <string>
#include <thread>

#include "fs/store/format/logbook.h"
#include "fs/store/store.h"

namespace regenfs::cli {

class HistoryKeeper {
 public:
  // Reads the logbook, and notes it if the last session crashed. Entries may be added before this.
  void attach(store::Store& store);
  // From now on each change is soon written in the background, and a crash will be noticed even if
  // no file was changed.
  void begin_mount(const std::string& mount_point);
  // Writes what is left. Must come before the store is closed.
  void finish(const std::string& failure);
  // Lets go of the store without writing.
  void abandon();

  // These two do no I/O, and never wait for any.
  void add(std::string event, int member, std::string message);
  void change(const std::function<void(store::Logbook&)>& edit);
  store::Logbook book() const;

  // Writes the changes so far, and waits for that.
  void flush();

 private:
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  store::Logbook book_;
  bool unwritten_ = false;
  bool mounting_ = false;

  std::mutex writing_mutex_;  // Guards the next two, and is taken first.
  store::Store* store_ = nullptr;
  bool was_writable_ = false;

  std::jthread thread_;
};

}  // namespace regenfs::cli
