// Tells a refusal for damage from other refusals, and words the way out.
#pragma once

#include <exception>
#include <string>

#include "config/config.h"

namespace regenfs::cli {

// Whether opening a store or its file tree failed because data on the members cannot be read. Too
// few members, diverged ones and a newer format are no damage.
bool is_damage(const std::exception& error);

// Sentences on what to do about damage to the volume's own records.
std::string salvage_advice(const config::Config& config);

}  // namespace regenfs::cli
