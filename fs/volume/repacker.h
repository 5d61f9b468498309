// Compresses data anew: pieces that are partly dead, short pieces, and the bytes of writes that
// were too small to compress. What it replaces becomes garbage, for the collector. Safe to share
// between threads, and called with no lock held.
//
// Invariants:
// - Bytes are moved by their address, and all references to them in one Change. So whatever users
//   did since the bytes were read is kept, shared bytes stay shared, and passes may overlap.
// - It makes the live bytes grow only when it is told to recompress, and then only while they fit.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>

#include "fs/volume/collector.h"
#include "fs/volume/extent_reader.h"
#include "fs/volume/extent_writer.h"
#include "fs/volume/repack_planner.h"
#include "fs/volume/shared_state.h"

namespace regenfs::volume {

class Repacker {
 public:
  Repacker(SharedState& state, Collector& collector, ExtentReader& reader, ExtentWriter& writer)
      : state_(state), collector_(collector), reader_(reader), writer_(writer) {}

  // Notes that a change to this range of a file may have left waste.
  void note(InodeId file, std::uint64_t from, std::uint64_t to);

  // Goes through all files. Throws no_space_on_device if recompressing runs out of room.
  CollectResult repack_all(const CollectOptions& options);
  // For an idle volume: removes the worst of the recent waste, for as long as `go_on` holds. Only
  // one thread may call it.
  void repack_noted(const std::function<bool()>& go_on);
  // For a full volume: removes waste until a little room is available, or no more waste is known.
  // Returns whether it removed any.
  bool win_room();

 private:
  class Pass;
  static constexpr FilePosition kEnd{INT64_MAX, 0};
  // A walk over all files, for the waste that nobody notes, such as what a deleted snapshot leaves.
  struct Search {
    FilePosition next;
    std::uint64_t cut_bytes = 0;  // ExtentTable::bytes_cut_from_pieces() when it began.
  };

  // Once the search has ended, it begins anew if 1/`divisor` of the data has been cut since.
  void continue_search(Pass& pass, Search& search, std::uint64_t divisor);
  // Returns false if the pass stops before the last noted region.
  bool repack_regions(Pass& pass, bool unseen);
  // The first noted region at or after `from`, which the idle pass has not seen if `unseen`.
  std::optional<FilePosition> take_noted(FilePosition from, bool unseen);

  SharedState& state_;
  Collector& collector_;
  ExtentReader& reader_;
  ExtentWriter& writer_;

  std::mutex notes_mutex_;
  std::map<FilePosition, bool> seen_by_region_;
  bool notes_overflowed_ = false;

  Search idle_search_{kEnd};

  std::mutex room_mutex_;  // Lets one thread at a time win room, and guards what follows.
  Search room_search_;
};

}  // namespace regenfs::volume
