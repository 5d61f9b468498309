#include "fs/cli/jobs/catch_up.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "fs/cli/jobs/unattended.h"
#include "fs/cli/maintenance/logged_repair.h"

namespace regenfs::cli {
namespace {

constexpr std::chrono::milliseconds kFirstPause(500);
constexpr std::chrono::milliseconds kLongestPause(60'000);

bool remote_member_is_away(OpenVolume& volume) {
  if (std::ranges::none_of(volume.locations(), config::is_remote)) return false;
  const store::Status status = volume.store().status();
  return std::ranges::any_of(status.members, [&](const auto& member) {
    return member.number > 0 && member.listed && config::is_remote(member.location) &&
           member.state != store::MemberState::kOk && (member.slow.empty() || !status.writable);
  });
}

}  // namespace

CatchUp::CatchUp(OpenVolume& volume) : volume_(volume) {
  volume_.set_hooks([this](OpenVolume::Hooks& hooks) {
    hooks.degraded = [this] {
      const std::lock_guard lock(mutex_);
      wanted_ = true;
      changed_.notify_one();
    };
  });
  thread_ = std::thread([this] { work(); });
}

CatchUp::~CatchUp() {
  volume_.set_hooks([](OpenVolume::Hooks& hooks) { hooks.degraded = nullptr; });
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

void CatchUp::work() {
  std::unique_lock lock(mutex_);
  std::chrono::milliseconds pause = kFirstPause;
  while (true) {
    changed_.wait(lock, [&] { return stopping_ || wanted_; });
    if (changed_.wait_for(lock, pause, [&] { return stopping_.load(); })) return;
    wanted_ = false;
    lock.unlock();
    const bool again = attempt();
    lock.lock();
    wanted_ = wanted_ || again;
    pause = again ? std::min(pause * 3 / 2, kLongestPause) : kFirstPause;
  }
}

bool CatchUp::attempt() {
  try {
    if (!remote_member_is_away(volume_)) return false;
    if (!volume_.slot().free() || stopping_) return true;
    Unattended console(volume_.journal(), stopping_);
    JobSlot::Turn turn(volume_.slot(), "catch-up", console, JobSlot::Sharing::kBackground);
    const repair::RepairOutcome outcome =
        repair_and_log(volume_, volume_.config().repair_log, {.returning_only = true}, turn);
    last_error_.clear();
    return outcome.records.empty() || stopping_ || remote_member_is_away(volume_);
  } catch (const std::exception& error) {
    if (std::exchange(last_error_, error.what()) != error.what()) {
      volume_.journal().warn("a remote member cannot catch up yet: " + last_error_);
    }
    return true;
  }
}

}  // namespace regenfs::cli
