// How much more programs can write to a volume, and when that is worth an alarm.
#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "fs/store/interface/log.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

enum class Fullness : std::uint8_t { kOk, kNearlyFull, kFull };

// "ok", "nearly_full" or "full".
std::string_view name_of(Fullness fullness);

// In the terms of `df`: without the reserve, and with garbage counted as available.
struct Room {
  std::uint64_t available_bytes = 0;
  std::uint64_t total_bytes = 0;
  // Only the file tree tells garbage from live data. Without it, all stored data counts as live.
  bool estimated = false;
  // What the files' bytes would take without compression, over what they take. Empty if unknown.
  std::optional<double> compression_ratio;

  static Room of_files(volume::Volume& files);
  static Room estimate(const store::Space& space);

  // Full once a single large write may fail, and nearly full from 95%.
  Fullness fullness() const;
  // Such as "1.20 MiB of 28.0 MiB left for files".
  std::string describe() const;
};

// Decides when to speak of a volume that fills up. Safe from any thread.
class FullnessAlarm {
 public:
  // Notes the room, and returns the worst fullness noted before it. The alarm is due if the room's
  // own fullness is worse. A volume that hovers round a limit is not reported again: a fullness is
  // forgotten only once clearly more room has come back.
  Fullness note(const Room& room);

 private:
  std::atomic<Fullness> worst_ = Fullness::kOk;
};

}  // namespace regenfs::cli
