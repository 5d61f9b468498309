// Rewrites, in the background, the damaged parts that reads have met.
#pragma once

#include <thread>

#include "fs/store/read/reader.h"
#include "fs/store/write/writer.h"

namespace regenfs::store {

class Mender {
 public:
  Mender(const StoreOptions& options, Membership& membership, Epochs& epochs,
         const SegmentTable& segments, FaultLog& faults, Reader& reader, Writer& writer)
      : options_(options),
        membership_(membership),
        epochs_(epochs),
        segments_(segments),
        faults_(faults),
        reader_(reader),
        writer_(writer) {}
  ~Mender() { stop(); }

  // Starts the thread, if the store has threads and may write.
  void start();
  void stop();
  // Mends what the fault log holds now, in the caller.
  void mend_pending() { mend_faults(false); }

  // If a member failed while one of its shards was being rewritten, records an epoch without it.
  // Otherwise the next session would trust that shard, which may have a hole. Needs a quorum.
  void record_failed_mending();

  // Tells of the damage that is not mended, and has the labels remember it if they may be written.
  void record_known_damage();

 private:
  void mend_faults(bool until_stopped);
  void mend_part(Position position, int number);

  const StoreOptions& options_;
  Membership& membership_;
  Epochs& epochs_;
  const SegmentTable& segments_;
  FaultLog& faults_;
  Reader& reader_;
  Writer& writer_;
  std::thread thread_;
};

}  // namespace regenfs::store
