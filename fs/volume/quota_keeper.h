// Sets and counts quotas, and makes changes heed them. Call it with no lock held.
//
// A count takes many Changes. The names in its tree stand still meanwhile, and the rest of the
// volume does not. A quota that is not counted limits nothing, and settle() counts it from the
// start.
#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "fs/volume/collector.h"
#include "fs/volume/orphans.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class QuotaKeeper {
 public:
  using GoOn = std::function<bool()>;

  QuotaKeeper(SharedState& state, Collector& collector, Orphans& orphans)
      : state_(state), collector_(collector), orphans_(orphans) {}

  // As changing(), for a step that changes names or shares bytes.
  template <typename Step>
  auto charging(const Step& step) {
    for (bool swept = false;;) {
      try {
        return changing(state_, step);
      } catch (const tree::CountUnderWay&) {
        const std::lock_guard count_ended(count_mutex_);
      } catch (const QuotaExceeded&) {
        if (std::exchange(swept, true)) throw;
        orphans_.await_sweeps();
      }
    }
  }

  // Throws QuotaExceeded before the file is changed, which costs far less than to undo a Change.
  // `added_bytes` is asked only if `most_bytes` would not fit.
  void admit(InodeId file, std::uint64_t most_bytes,
             const std::function<std::uint64_t()>& added_bytes);

  // These three are as in Volume.
  void set(InodeId directory, std::optional<std::uint64_t> limit_bytes, const GoOn& go_on);
  std::vector<QuotaUsage> list(std::optional<InodeId> directory);
  std::optional<QuotaRoom> room(InodeId inode);

  // Counts the quotas that a crash, a rollback, a receive or a salvage has left uncounted. Reports
  // a failure as a warning.
  void settle();

 private:
  // Needs `count_mutex_`.
  void count(InodeId directory, const GoOn& go_on);
  // Drops the rows of the counts that are void.
  void purge();
  // Returns whether the step must refuse growth.
  bool prepare_step(const GoOn& go_on);

  void remove(InodeId directory);
  // These two need the state's lock.
  bool is_rewritten();
  std::optional<std::string> path_of(InodeId directory);

  SharedState& state_;
  Collector& collector_;
  Orphans& orphans_;
  std::mutex count_mutex_;  // Comes before every other lock, and after the gates.
};

}  // namespace regenfs::volume
