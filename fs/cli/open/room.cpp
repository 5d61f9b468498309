#include "fs/cli/open/room.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "fs/cli/ui/format.h"
#include "fs/volume/budget.h"

namespace regenfs::cli {
namespace {

// The most that the kernel passes on as one write, which succeeds whole or not at all.
constexpr std::uint64_t kLargestWriteBytes = std::uint64_t{1} << 20;
constexpr std::uint64_t kNearlyFullDivisor = 20;
constexpr std::uint64_t kAlarmMarginDivisor = 100;

// A tiny volume is not full just because it is smaller than one write.
std::uint64_t one_write_bytes(const Room& room) {
  return std::min(kLargestWriteBytes, room.total_bytes / 4);
}

}  // namespace

std::string_view name_of(Fullness fullness) {
  return std::array{"ok", "nearly_full", "full"}.at(static_cast<int>(fullness));
}

Room Room::of_files(volume::Volume& files) {
  const volume::Usage usage = files.statfs();
  return {usage.available_bytes, usage.total_bytes, false,
          1 + ratio(usage.saved_bytes, usage.data_bytes)};
}

Room Room::estimate(const store::Space& space) {
  // The reserve grows with the metadata, whose share is a generous guess here. The used
  // bytes hold the metadata twice.
  const std::uint64_t metadata_bytes = space.used_bytes / volume::Budget::kSlackDivisor;
  const volume::Budget budget{.space = space,
                              .data_bytes = space.used_bytes - 2 * metadata_bytes,
                              .metadata_bytes = metadata_bytes};
  return {budget.available_bytes(), budget.total_bytes(), true};
}

Fullness Room::fullness() const {
  if (available_bytes <= one_write_bytes(*this)) return Fullness::kFull;
  return available_bytes <= total_bytes / kNearlyFullDivisor ? Fullness::kNearlyFull
                                                             : Fullness::kOk;
}

std::string Room::describe() const {
  return fmt::format("{}{} of {} left for files", estimated ? "about " : "",
                     format_bytes(available_bytes), format_bytes(total_bytes));
}

Fullness FullnessAlarm::note(const Room& room) {
  const std::uint64_t margin_bytes =
      std::max(room.total_bytes / kAlarmMarginDivisor, one_write_bytes(room));
  const Room less_margin{volume::Budget::excess(room.available_bytes, margin_bytes),
                         room.total_bytes};
  Fullness before = worst_;
  while (true) {
    const Fullness after = std::clamp(before, room.fullness(), less_margin.fullness());
    if (after == before || worst_.compare_exchange_weak(before, after)) return before;
  }
}

}  // namespace regenfs::cli
