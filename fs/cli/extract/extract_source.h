// The tree that `extract` copies from. It is the volume's own if all the metadata that the copy
// needs can be read. Otherwise it is the tree that a salvage would make, kept in memory.
#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>

#include "fs/cli/ui/console.h"
#include "fs/salvage/log/overlay_log.h"
#include "fs/salvage/report/report.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

class ExtractSource {
 public:
  // `path` is what will be copied, from the root of the volume or of `snapshot`. Changes nothing in
  // the store.
  ExtractSource(store::Store& store, const std::string& path, std::optional<std::string> snapshot,
                Console& console);

  volume::Volume& files() { return *files_; }
  // From the volume's root.
  const std::string& path() const { return path_; }
  // Reaches the snapshot even if the volume has an entry of its own named .regenfs.
  std::optional<volume::Attributes> find(const std::string& path);
  // Of the files at and below the path.
  std::uint64_t data_bytes() const { return data_bytes_; }
  // The files that may have bytes of an earlier version.
  std::set<volume::InodeId> doubtful_files();
  // Warns of each loss that bears on the path and that reading would not show. Returns how many.
  std::size_t tell_losses();

 private:
  void open(store::Log& log);
  // Reads all the metadata at and below the path. Throws if some is lost.
  void measure();
  void salvage_in_memory();
  bool bears_on_path(const salvage::Loss& loss) const;

  store::Store& store_;
  const std::optional<std::string> snapshot_;
  const std::string top_;  // The path of the snapshot, or empty.
  const std::string path_;
  Console& console_;
  salvage::OverlayLog overlay_;
  salvage::SalvageReport report_;
  std::optional<volume::Volume> files_;
  std::uint64_t data_bytes_ = 0;
};

}  // namespace regenfs::cli
