#include "fs/cli/maintenance/lost_data.h"

#include <fmt/core.h>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {

LostData LostData::find(OpenVolume& volume, std::span<const store::Piece> lost, Console& console) {
  if (lost.empty()) return {};
  try {
    volume::Volume* files = volume.files_if_unlocked(console);
    if (files == nullptr) {
      return {{},
              "naming the files needs the key; run `regenfs scrub` with --key-file, or while the "
              "volume is mounted"};
    }
    volume::AffectedPaths affected = files->paths_affected(lost);
    return {std::move(affected.paths),
            affected.metadata ? "the list of files is damaged too, so more may be affected" : ""};
  } catch (const std::exception& error) {
    return {{}, fmt::format("the files cannot be named: {}", error.what())};
  }
}

std::string LostData::describe() const {
  std::string text = "Some data is damaged on too many members to be rebuilt.\n";
  if (!paths.empty()) {
    text += fmt::format("Restore from a backup, or delete, {}:\n", counted(paths.size(), "file"));
    for (const std::string& path : paths) text += fmt::format("  {}\n", printable(path));
  } else if (caveat.empty()) {
    text += "No file uses that data any more; `regenfs scrub` confirms that.\n";
  }
  if (!caveat.empty()) text += fmt::format("Note: {}.\n", printable(caveat));
  return text;
}

}  // namespace regenfs::cli
