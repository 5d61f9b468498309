// Gets symbols of a frame from whatever is left of it.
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
  Traffic* traffic = nullptr;

  // For the whole of these symbols, one after another at `out`.
  static DecodeRequest whole(const FrameRef& frame, std::vector<int> ids, std::uint8_t* out);
};

// Tries the current members first, then all that can be read, and last every intact block of the
// damaged ones. Returns the slices that even so cannot be had, in no order; the rest is filled in.
[[nodiscard]] std::vector<Slice> decode(const Sources& sources, const DecodeRequest& request);

}  // namespace regenfs::store
