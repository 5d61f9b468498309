// Notes are optional fields at the end of a label or a commit record. docs/format.md lists them.
//
// A note needs no feature on the label, because it is only a help. A release that does not know a
// note skips it and writes the next label or record without it, and that loses nothing.
#pragma once

#include <cstdint>
#include <map>

#include "fs/util/bytes.h"

namespace regenfs::store {

enum class NoteKind : std::uint8_t {
  kCopyIndex = 1,
  kTwinCommit = 2,
  kKnownDamage = 3,
  kLogbook = 4
};

using Notes = std::map<NoteKind, Bytes>;

inline void put_notes(ByteWriter& out, const Notes& notes) {
  for (const auto& [kind, bytes] : notes) {
    out.u8(static_cast<std::uint8_t>(kind));
    out.blob(bytes);
  }
}

// Reads notes up to a zero byte or the end. Since it is only a help, a note that is cut short is
// left out.
inline Notes get_notes(ByteReader& in) {
  Notes notes;
  try {
    while (!in.rest().empty() && in.rest().front() != 0) {
      const auto kind = static_cast<NoteKind>(in.u8());
      const ByteView bytes = in.blob();
      notes[kind].assign(bytes.begin(), bytes.end());
    }
  } catch (const FormatError&) {
    // The notes before it still hold.
  }
  return notes;
}

}  // namespace regenfs::store
