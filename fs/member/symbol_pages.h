#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "fs/member/member.h"
#include "fs/member/shard_window.h"
#include "fs/util/buffer.h"

namespace regenfs::member {

// Reads a helper's symbols of small frames, unchecked. A disk gives whole pages, so this reads and
// counts the pages that hold the symbols: each once, and pages that meet in one call.
class SymbolPages {
 public:
  SymbolPages(const HelpRequest& request, ShardWindow& window)
      : request_(request), window_(window) {}

  // The part's body, of which only the symbols to read are filled in; null if one cannot be read.
  // Valid until the next call. Frames must be asked for in order.
  const std::uint8_t* read(std::size_t frame) {
    const PartShape& shape = request_.frames[frame];
    body_.ensure(shape.body_bytes());
    for (std::size_t i = 0; i < request_.reads.size(); ++i) {
      const Pages pages = pages_of(shape, request_.reads[i]);
      const std::size_t bytes = pages.to - pages.from;
      const ByteView got = window_.get(
          pages.from, bytes, window_.holds(pages.from, bytes) ? pages.to : end_of_run(frame, i));
      const std::size_t in_body = std::size_t{shape.symbol_bytes} * request_.reads[i];
      const std::size_t in_pages = shape.body_offset() + in_body - pages.from;
      if (got.size() < in_pages + shape.symbol_bytes) return nullptr;
      std::copy_n(got.data() + in_pages, shape.symbol_bytes, body_.data() + in_body);
    }
    return body_.data();
  }

 private:
  static constexpr std::uint64_t kMaxRunBytes = std::uint64_t{1} << 20;

  struct Pages {
    std::uint64_t from = 0;  // In the shard.
    std::uint64_t to = 0;
  };

  static Pages pages_of(const PartShape& shape, int symbol) {
    const std::uint64_t start = shape.body_offset() + std::uint64_t{shape.symbol_bytes} * symbol;
    return {start / kPageBytes * kPageBytes, round_up(start + shape.symbol_bytes, kPageBytes)};
  }

  // How far the wanted pages go on without a gap, from this one of a frame's reads.
  std::uint64_t end_of_run(std::size_t frame, std::size_t first_read) const {
    Pages run = pages_of(request_.frames[frame], request_.reads[first_read]);
    for (; frame < request_.frames.size(); ++frame, first_read = 0) {
      // Whole pages may be read straight into the reply, and must not be read here as well.
      if (request_.frames[frame].symbol_bytes % kPageBytes == 0) break;
      for (std::size_t i = first_read; i < request_.reads.size(); ++i) {
        const Pages next = pages_of(request_.frames[frame], request_.reads[i]);
        if (next.from > run.to || next.to - run.from > kMaxRunBytes) return run.to;
        run.to = next.to;
      }
    }
    return run.to;
  }

  const HelpRequest& request_;
  ShardWindow& window_;
  Buffer body_;
};

}  // namespace regenfs::member
