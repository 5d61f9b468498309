#include "fs/cli/maintenance/lost_data.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/open/damage_advice.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {

LostData LostData::find(OpenVolume& volume, std::span<const store::Piece> lost, bool mend,
                        Console& console) {
  if (lost.empty()) return {};
  try {
    mend = mend && volume.store().writable();
    volume::Volume* files = volume.files_if_unlocked(console, mend);
    if (files == nullptr) {
      return {{},
              "naming the files needs the key; run `regenfs scrub` with --key-file, or while the "
              "volume is mounted"};
    }
    std::string caveat;
    try {
      if (mend) files->mend_metadata(lost);
    } catch (const store::StoreError& error) {
      caveat = fmt::format("the metadata could not be written anew: {}", error.what());
    }
    volume::AffectedPaths affected = files->paths_affected(lost);
    if (!affected.metadata) return {std::move(affected.paths), std::move(caveat)};
    return {std::move(affected.paths), "the list of files is damaged too, so more may be affected",
            salvage_advice(volume.config())};
  } catch (const std::exception& error) {
    // An error from opening the tree has the advice on a line of its own.
    const std::string_view message = error.what();
    return {{},
            fmt::format("the files cannot be named: {}", message.substr(0, message.find('\n'))),
            is_damage(error) ? salvage_advice(volume.config()) : ""};
  }
}

std::string LostData::describe() const {
  std::string text = only_bad_pieces
                         ? "Some compressed data passes its checksums, but does not unpack.\n"
                         : "Some data is damaged on too many members to be rebuilt.\n";
  if (!paths.empty()) {
    text += fmt::format("Restore from a backup, or delete, {}:\n", counted(paths.size(), "file"));
    for (const std::string& path : paths) text += fmt::format("  {}\n", printable(path));
    const auto in_snapshot = [](const std::string& path) {
      return path.starts_with("/.regenfs/snapshots/");
    };
    if (std::ranges::any_of(paths, in_snapshot)) {
      text += "A file in a snapshot can be deleted only with that snapshot.\n";
    }
    text += "Or run `regenfs salvage`, which gives up only the lost bytes of these files.\n";
  } else if (caveat.empty()) {
    text += "No file uses that data any more; `regenfs scrub` confirms that.\n";
  }
  if (!caveat.empty()) text += fmt::format("Note: {}.\n", printable(caveat));
  if (!advice.empty()) text += fmt::format("Next: {}\n", advice);
  return text;
}

}  // namespace regenfs::cli
