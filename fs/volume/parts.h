// What a Volume is made of. Its methods are in names.cpp, attributes.cpp, file_data.cpp,
// damage.cpp and volume.cpp.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

#include "fs/volume/collector.h"
#include "fs/volume/committer.h"
#include "fs/volume/orphans.h"
#include "fs/volume/read_ahead.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

struct Volume::Parts {
  Parts(store::Log& log, VolumeOptions options) : state(log, std::move(options)) {}
  ~Parts() { stop_threads(); }
  Parts(const Parts&) = delete;
  Parts& operator=(const Parts&) = delete;

  // Keeps room for bytes that are about to be appended.
  class Admission {
   public:
    Admission(SharedState& owner, std::uint64_t bytes) : state_(owner), bytes_(bytes) {
      state_.admitted_bytes += bytes_;
    }
    ~Admission() { state_.admitted_bytes -= bytes_; }
    Admission(const Admission&) = delete;
    Admission& operator=(const Admission&) = delete;

   private:
    SharedState& state_;
    std::uint64_t bytes_;
  };

  // One of these comes before each Change by a user, with no lock held.
  // The first waits for room or throws ENOSPC. `grows` says whether the change would add live
  // bytes, and is asked only when the volume is full.
  void admit_growth(const std::function<bool()>& grows = nullptr);
  void admit_deletion();
  void stop_threads();

  SharedState state;
  Committer committer{state};
  Collector collector{state, committer};
  Orphans orphans{state, collector};
  ReadAhead read_ahead;  // Under the state's lock.

  std::mutex threads_mutex;
  std::thread commit_thread;
  std::thread collect_thread;
};

}  // namespace regenfs::volume
