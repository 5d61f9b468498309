// What a volume is doing and has done: the output of `iostat` and `history`.
#pragma once

#include <span>
#include <string>

#include "fs/cli/maintenance/io_sample.h"
#include "fs/store/format/logbook.h"

namespace regenfs::cli {

std::string iostat_as_text(const IoSample& sample);
// One line.
std::string iostat_as_json(const IoSample& sample);

std::string history_as_text(std::span<const store::HistoryEntry> entries);
std::string history_as_json(std::span<const store::HistoryEntry> entries);

}  // namespace regenfs::cli
