// What a reshape does, and in which order. Nothing here prints.
//
// A reshape is these steps, and the same command goes on after a crash at any of them:
//
//   1. The config gains the added members, which the store tolerates while they are no members.
//   2. The store begins the reshape. From now on the config may name either code.
//   3. The config gets the new code.
//   4. All data moves out of the old layout. Meanwhile a repair or a scrub may run.
//   5. The store finishes the reshape, and reports the removed members as released.
//   6. The config loses them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "config/config.h"
#include "fs/cli/open/open_volume.h"

namespace regenfs::cli {

// What the user asked for. A member is named by its number or its canonical location.
struct ReshapeOrder {
  std::vector<std::string> add;
  std::vector<std::string> remove;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  std::optional<int> width;
};

enum class ReshapeStart {
  kResume,       // The order is for the reshape that is under way.
  kAlreadyDone,  // The volume already has the members and the code that were asked for.
  kBegin,
};

struct ReshapeDecision {
  ReshapeStart start = ReshapeStart::kBegin;
  // Members that an earlier reshape removed and that the config still lists. Step 6 is due for
  // them.
  std::vector<std::string> released;
};

// Throws UsageError if another reshape is under way, if the order asks for nothing, or if it asks
// for a change of a pool's members.
ReshapeDecision decide_reshape(const ReshapeOrder& order, const config::Config& config,
                               const store::Status& status);

struct ReshapePlan {
  store::ReshapeRequest request;
  std::uint64_t live_bytes = 0;  // All of it has to move.
  std::uint64_t capacity_before_bytes = 0;
  std::uint64_t capacity_after_bytes = 0;
  std::vector<store::MemberStatus> staying_unhealthy;
};

// Changes nothing. Throws if the store or the config would refuse. The console is for the key.
ReshapePlan plan_reshape(OpenVolume& volume, const ReshapeOrder& order,
                         const config::Config& config, const store::Status& status,
                         Console& console);
// Throws UsageError if the data would not fit in the new layout.
void check_data_fits(const ReshapePlan& plan);

// Steps 1 and 2.
void begin_reshape(OpenVolume& volume, const config::Config& config, const ReshapePlan& plan,
                   Console& console);

struct FinishedReshape {
  std::uint64_t moved_bytes = 0;
  std::vector<std::string> released;
};

// Steps 3 to 5. Throws, saying how to go on, if the user cancels or some data cannot be read.
FinishedReshape move_and_finish(OpenVolume& volume, const config::Config& config,
                                const codec::Code& new_code, std::uint64_t limit_rate,
                                JobSlot::Turn& turn);

// Step 6.
void drop_from_config(const config::Config& config, const std::vector<std::string>& released);

}  // namespace regenfs::cli
