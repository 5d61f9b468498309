// Compares a salvaged volume with the model of what it held, and with what the salvage reported.
#pragma once

#include <set>
#include <string>

#include "fs/salvage/report/report.h"
#include "tests/simulation/harness/grown_tree.h"

namespace regenfs::simulation {

struct LossAudit {
  // The first wrong byte, or difference that is not reported. Empty if there is none.
  std::string violation;
  std::set<std::string> differing;  // Paths of the model.
  std::set<std::string> named;      // Those that the report names as changed themselves.
};

// A rollback in the report excuses nothing: `expected` must be the state that it went back to.
LossAudit audit_losses(const GrownTree& history, const Files& expected, volume::Volume& volume,
                       const salvage::SalvageReport& report);

// The paths of the model that a damaged volume still gives whole.
std::set<std::string> intact_paths(const Files& expected, volume::Volume& volume);

}  // namespace regenfs::simulation
