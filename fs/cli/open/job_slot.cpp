#include "fs/cli/open/job_slot.h"

#include <fmt/format.h>

#include <chrono>
#include <stdexcept>
#include <utility>

namespace regenfs::cli {

JobSlot::Turn::Turn(JobSlot& slot, const std::string& activity, Console& console, Sharing sharing)
    : slot_(slot), console_(console), sharing_(sharing), meter_{activity} {
  std::unique_lock lock(slot_.mutex_);
  if (sharing_ == Sharing::kBeside) {
    slot_.beside_.push_back(this);
    return;
  }
  const auto obstacle = [&]() -> const Turn* {
    if (slot_.holder_ != nullptr && slot_.holder_->sharing_ != Sharing::kBackground)
      return slot_.holder_;
    return sharing_ == Sharing::kAlone ? slot_.aside_ : nullptr;
  };
  ++slot_.waiting_;
  slot_.freed_.wait(lock, [&] { return slot_.holder_ == nullptr || obstacle() != nullptr; });
  --slot_.waiting_;
  if (const Turn* other = obstacle()) {
    throw std::runtime_error(
        fmt::format("`regenfs {}` is running on this volume, and jobs run one at a time; wait for "
                    "it, or stop it with Ctrl-C. `regenfs status` shows how far it is",
                    other->meter_.activity));
  }
  slot_.holder_ = this;
  slot_.freed_.notify_all();
}

JobSlot::Turn::~Turn() {
  const std::lock_guard lock(slot_.mutex_);
  if (std::erase(slot_.beside_, this) > 0) return;
  (slot_.holder_ == this ? slot_.holder_ : slot_.aside_) = nullptr;
  slot_.freed_.notify_all();
}

void JobSlot::Turn::step_aside() {
  const std::lock_guard lock(slot_.mutex_);
  slot_.aside_ = std::exchange(slot_.holder_, nullptr);
}

bool JobSlot::Turn::step_back() {
  constexpr std::chrono::milliseconds kPause(100);
  while (!console_.cancelled()) {
    std::unique_lock lock(slot_.mutex_);
    if (slot_.freed_.wait_for(lock, kPause, [&] { return slot_.holder_ == nullptr; })) {
      slot_.holder_ = std::exchange(slot_.aside_, nullptr);
      return true;
    }
  }
  return false;
}

void JobSlot::Turn::show(const Meter& meter) {
  {
    const std::lock_guard lock(slot_.mutex_);
    meter_ = meter;
  }
  console_.show(meter);
}

bool JobSlot::Turn::cancelled() {
  {
    const std::lock_guard lock(slot_.mutex_);
    if (sharing_ == Sharing::kBackground && slot_.waiting_ > 0) return true;
  }
  return console_.cancelled();
}

std::vector<Meter> JobSlot::running() const {
  const std::lock_guard lock(mutex_);
  std::vector<Meter> meters;
  for (const Turn* turn : {aside_, holder_}) {
    if (turn != nullptr) meters.push_back(turn->meter_);
  }
  for (const Turn* turn : beside_) meters.push_back(turn->meter_);
  return meters;
}

bool JobSlot::free() const {
  const std::lock_guard lock(mutex_);
  return holder_ == nullptr;
}

}  // namespace regenfs::cli
