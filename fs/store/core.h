// The parts of an open store. Each may use only those declared before it.
#pragma once

#include <thread>

#include "fs/store/recover/recovery.h"
#include "fs/store/write/space_meter.h"
#include "fs/store/write/writer.h"

namespace regenfs::store {

struct Core {
  // `found` must be usable. Changes nothing on the members.
  Core(StoreOptions its_options, Survey found);
  ~Core();

  // Every current member should have all frames before this.
  Position settled_end() const;
  bool writable() const;
  // Mends the damage that reads have met, if the volume is writable. With `wait`, until the end.
  void mend_faults(bool wait);
  // Records an epoch without any member that failed while it was mended in place, so that the next
  // session does not trust those shards either. Without a quorum it cannot.
  void record_failed_mending();
  void start_mending();
  void stop_mending();

  const StoreOptions options;
  const Label opened_at;
  RandomSource random;
  Cipher cipher;
  Membership membership;
  Epochs epochs;
  SegmentTable segments;
  FaultLog faults;
  Reader reader;
  Recovery recovery;
  FrameQueue queue;
  SpaceMeter meter;
  Writer writer;

  std::mutex root_mutex;
  std::optional<Bytes> root;  // Once it was asked for.

 private:
  void mend_part(Position position, int number);

  std::thread mender_;
};

}  // namespace regenfs::store
