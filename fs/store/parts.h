// The parts of an open store. Each may use only the parts that are declared before it.
//
// Only the files directly in fs/store see this header. Repair and scrub use maintenance.h.
#pragma once

#include <future>
#include <mutex>
#include <optional>

#include "fs/store/recover/mender.h"
#include "fs/store/recover/recovery.h"
#include "fs/store/shards/pool_census.h"
#include "fs/store/write/space_meter.h"
#include "fs/store/write/writer.h"

namespace regenfs::store {

struct StoreParts {
  // `found` must be usable. Changes nothing on the members.
  StoreParts(StoreOptions its_options, Survey found);

  // Every current member should have all frames before this position.
  Position settled_end() const;
  // Of a pool. The census has the members' free space too.
  PoolCensus census();
  // For a volume that is about to become a pool.
  void fill_shard_map();

  const StoreOptions options;
  const Label opened_at;
  const std::optional<Setback> survey_setback;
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
  Placer placer;
  Writer writer;
  Mender mender;

  std::mutex root_mutex;      // Guards the next two.
  std::optional<Bytes> root;  // Read when it is first asked for, since that needs the key.
  std::optional<Piece> next_copy_index;  // Set by Log::set_copy_index().

  std::mutex status_mutex;  // Guards the next two.
  std::optional<Status> last_full_status;
  // The one that a prompt status began last. It may outlast its caller, so the store waits for it.
  std::shared_future<Status> full_status_under_way;
};

}  // namespace regenfs::store
