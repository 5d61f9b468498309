// What `regenfs snapshot diff` prints.
#pragma once

#include <span>
#include <string>

#include "fs/transfer/diff.h"

namespace regenfs::cli {

// One line for each change, and nothing if there is none.
std::string diff_as_text(std::span<const transfer::PathChange> changes);
std::string diff_as_json(std::span<const transfer::PathChange> changes);

}  // namespace regenfs::cli
