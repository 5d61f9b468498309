#include "fs/cli/job_slot.h"

#include <fmt/core.h>

#include <stdexcept>

namespace regenfs::cli {

JobSlot::Turn::Turn(JobSlot& slot, const std::string& activity, Console& console, Priority priority)
    : slot_(slot), console_(console) {
  std::unique_lock lock(slot_.mutex_);
  ++slot_.waiting_;
  slot_.freed_.wait(lock, [&] { return !slot_.running_ || !slot_.in_background_; });
  --slot_.waiting_;
  if (slot_.running_) {
    throw std::runtime_error(
        fmt::format("`regenfs {}` is running on this volume, and jobs run one at a time; wait for "
                    "it, or stop it with Ctrl-C. `regenfs status` shows how far it is",
                    slot_.running_->activity));
  }
  slot_.running_ = Meter{activity};
  slot_.in_background_ = priority == Priority::kBackground;
}

JobSlot::Turn::~Turn() {
  const std::lock_guard lock(slot_.mutex_);
  slot_.running_.reset();
  slot_.freed_.notify_all();
}

void JobSlot::Turn::show(const Meter& meter) {
  {
    const std::lock_guard lock(slot_.mutex_);
    slot_.running_ = meter;
  }
  console_.show(meter);
}

bool JobSlot::Turn::cancelled() {
  {
    const std::lock_guard lock(slot_.mutex_);
    if (slot_.in_background_ && slot_.waiting_ > 0) return true;
  }
  return console_.cancelled();
}

std::optional<Meter> JobSlot::running() const {
  const std::lock_guard lock(mutex_);
  return running_;
}

}  // namespace regenfs::cli
