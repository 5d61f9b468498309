// Computes symbols of a frame from the parts of it that can still be read.
#pragma once

#include <span>
#include <vector>

#include "fs/store/read/slice_fetch.h"

namespace regenfs::store {

struct DecodeRequest {
  FrameRef frame;
  std::vector<int> ids;
  std::size_t from = 0;  // The same range of each symbol.
  std::size_t to = 0;
  std::vector<std::uint8_t*> outs;
  NodeSet avoid = 0;  // Slots to read only as a last resort.
  NodeSet late = 0;   // Slots that the caller has stopped waiting for.
  Traffic* traffic = nullptr;

  // Asks for these whole symbols, to be placed one after another at `out`.
  static DecodeRequest whole(const FrameRef& frame, std::vector<int> ids, std::uint8_t* out);
};

// Tries the current members first, and of those the quick ones unless it is for maintenance. Then
// it tries the stale ones too, and finally every intact block of the damaged parts. Fills in all
// that it can, and returns the slices that are lost, in no order.
[[nodiscard]] std::vector<Slice> decode(const Sources& sources, const DecodeRequest& request);

}  // namespace regenfs::store
