// Notices sequential readers, and says what to fetch ahead of them. Not thread-safe.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "fs/volume/types.h"

namespace regenfs::volume {

class ReadAhead {
 public:
  struct Range {
    std::uint64_t from = 0;
    std::uint64_t to = 0;
  };

  // Notes a read, and returns the part of the file to hint next, which is usually empty.
  Range note_read(InodeId file, std::uint64_t offset, std::uint64_t bytes,
                  std::uint64_t max_window_bytes) {
    Stream& stream = streams_[file % streams_.size()];
    const std::uint64_t tolerance = kReordering * bytes;
    if (stream.file != file || offset + tolerance < stream.next ||
        offset > stream.next + tolerance) {
      stream = {.file = file};
    }
    stream.run_bytes += bytes;
    stream.next = std::max(stream.next, offset + bytes);
    const std::uint64_t window = std::min(4 * stream.run_bytes, max_window_bytes);
    if (stream.run_bytes == bytes || stream.run_bytes < kLeastRunBytes ||
        stream.hinted_to >= stream.next + window - window / 8) {
      return {};
    }
    const Range range{std::max(stream.hinted_to, stream.next), stream.next + window};
    stream.hinted_to = range.to;
    return range;
  }

 private:
  // The kernel's own read-ahead has several requests in flight, which arrive in any order.
  static constexpr std::uint64_t kReordering = 4;
  static constexpr std::uint64_t kLeastRunBytes = std::uint64_t{256} << 10;

  struct Stream {
    InodeId file = 0;
    std::uint64_t next = 0;
    std::uint64_t run_bytes = 0;
    std::uint64_t hinted_to = 0;
  };
  std::array<Stream, 61> streams_;
};

}  // namespace regenfs::volume
