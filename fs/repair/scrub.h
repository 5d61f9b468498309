// Reads all that the up-to-date members hold from their disks, parity too, and mends what fails.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "fs/repair/progress.h"
#include "fs/store/format/basics.h"
#include "fs/store/store.h"

namespace regenfs::repair {

struct ScrubOptions {
  bool dry_run = false;          // Change nothing. Implied if the store was not opened to write.
  std::uint64_t limit_rate = 0;  // Bytes per second read from all members; 0 for no limit.
  ProgressHandler progress;
  // Skips what lies before this, except in segments that are known to have damage.
  store::Position from;
  // Hears where a later scrub could go on: about once a minute, and at the end. All
  // that was found before that place is then durably mended or noted.
  std::function<void(store::Position)> on_checkpoint;
};

struct ScrubbedMember {
  int member = 0;
  std::string path;
  std::uint64_t read_bytes = 0;
  std::uint64_t damaged = 0;  // Parts of frames, and copies of the label.
  std::uint64_t mended = 0;
};

struct ScrubOutcome {
  bool finished = false;
  double seconds = 0;
  std::uint64_t frames = 0;
  std::uint64_t skipped_bytes = 0;  // Because of ScrubOptions::from.
  std::vector<ScrubbedMember> members;
  std::vector<store::Piece> lost;  // Data that no member can give back.
};

ScrubOutcome scrub(store::Store& store, const ScrubOptions& options);

}  // namespace regenfs::repair
