#include "fs/cli/open/open_or_forward.h"

#include <fmt/format.h>
#include <unistd.h>

#include <mutex>

#include "fs/cli/open/settings.h"
#include "fs/cli/ui/signals.h"
#include "fs/store/interface/store_error.h"

namespace regenfs::cli {
namespace {

constexpr double kQuietSeconds = 3;
constexpr double kStrangerSeconds = 10;
constexpr int kPauseMicroseconds = 10'000;

// Decides how long to wait for the members' locks. The store keeps it for as long as it is open.
class LockWait {
 public:
  explicit LockWait(const config::Config& config)
      : config_path_(config.path),
        locations_(locations_of(config)),
        // The far side notices a dead connection only after its own deadline.
        remote_late_(after_seconds(kStrangerSeconds + 2 * config.member_timeout_seconds)) {}

  bool keep_waiting(const std::string& location) {
    const std::lock_guard lock(mutex_);
    if (stop_requested()) return false;
    if (const std::optional<OwningProcess> owner = find_owning_process(config_path_, locations_);
        owner && owner->pid != getpid()) {
      owner_appeared_ = true;
      return false;
    }
    return !(config::is_remote(location) ? remote_late_ : local_late_)();
  }

  bool owner_appeared() const { return owner_appeared_; }

 private:
  std::mutex mutex_;
  std::filesystem::path config_path_;
  std::vector<std::string> locations_;
  GiveUp local_late_ = after_seconds(kStrangerSeconds);
  GiveUp remote_late_;
  bool owner_appeared_ = false;
};

}  // namespace

ExitCode open_or_forward(const config::Config& config, store::Access access, Console& console,
                         const WhenHeld& when_held, const WhenFree& when_free) {
  GiveUp worth_a_word = after_seconds(kQuietSeconds);
  for (; !console.cancelled(); usleep(kPauseMicroseconds)) {
    if (std::optional<OwningProcess> owner =
            find_owning_process(config.path, locations_of(config))) {
      if (!owner->hello.closing) {
        if (const std::optional<ExitCode> code = when_held(*owner)) return *code;
      } else if (worth_a_word && worth_a_word()) {
        console.tell(Severity::kNote, "waiting, because " + owner->describe());
        worth_a_word = nullptr;
      }
      continue;
    }
    const auto wait = std::make_shared<LockWait>(config);
    store::StoreOptions options = store_options(config, access);
    options.keep_waiting = [wait](const std::string& location) {
      return wait->keep_waiting(location);
    };
    try {
      return when_free(options);
    } catch (const store::StoreError& error) {
      if (error.kind() != store::StoreError::Kind::kBusy || !wait->owner_appeared()) throw;
    }
  }
  throw std::runtime_error("interrupted; nothing was changed");
}

WhenHeld refuse_when_held(std::string advice) {
  return [advice = std::move(advice)](OwningProcess& owner) -> std::optional<ExitCode> {
    throw std::runtime_error(fmt::format(
        "{}; {}", owner.describe(), owner.hello.mount_point.empty() ? "wait for that" : advice));
  };
}

}  // namespace regenfs::cli
