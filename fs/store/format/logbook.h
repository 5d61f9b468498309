// What has happened to a volume, and where its scrub stands. Every label has it as a note, so it
// needs no key and outlasts any loss that leaves one member. docs/format.md describes the bytes.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/store/format/basics.h"

namespace regenfs::store {

struct HistoryEntry {
  std::int64_t time = 0;  // Seconds since 1970. The order of the entries does not depend on it.
  std::string event;      // Such as "mount" or "repair".
  int member = 0;         // 0 if it concerns no single one.
  std::string message;

  bool operator==(const HistoryEntry&) const = default;
};

struct Logbook {
  // A label that has a logbook keeps this much room for it, so that it never has to grow again.
  static constexpr std::size_t kMaxBytes = std::size_t{16} << 10;
  static constexpr std::size_t kMaxMessageBytes = 240;

  std::uint64_t revision = 0;          // Of the members' logbooks, the one with the highest counts.
  bool mounted = false;                // A mount has begun, and has not ended in good order.
  std::uint64_t told_session = 0;      // The token of the last session whose end has an entry.
  std::int64_t scrub_counts_from = 0;  // When the volume was made, or its last scrub finished.
  Position scrubbed_until;             // Where an unfinished scrub stopped. Zeros if none did.
  std::int64_t scrub_stop_time = 0;
  std::vector<HistoryEntry> entries;  // Oldest first.

  // Cuts a long message short. Makes room by dropping the oldest entries of whichever event takes
  // the most, so that a thousand mounts do not push out one repair.
  void add(HistoryEntry entry);

  Bytes encode() const;
  // Throws FormatError.
  static Logbook parse(ByteView bytes);

  bool operator==(const Logbook&) const = default;
};

}  // namespace regenfs::store
