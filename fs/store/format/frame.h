// A frame on the members, as a reader knows it.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "fs/store/format/layout.h"

namespace regenfs::store {

// Bytes [from, to) of one stored symbol.
struct Slice {
  int id = 0;
  std::size_t from = 0;
  std::size_t to = 0;

  std::size_t bytes() const { return to - from; }
};

// Safe to share between threads.
class Frame {
 public:
  // The layout must fit the header.
  Frame(member::PartHeader its_header, LayoutRef its_layout)
      : header(std::move(its_header)),
        shape(header.shape()),
        layout(std::move(its_layout)),
        tables_(shape.n) {}

  const member::PartHeader header;
  const member::PartShape shape;
  const LayoutRef layout;

  const codec::Code& code() const { return *layout->code; }
  SegmentId segment() const { return header.position.segment; }
  int slot_of(int id) const { return id / static_cast<int>(shape.alpha); }
  // Where a slice starts in its part's body.
  std::size_t start_of(const Slice& slice) const {
    return std::size_t{shape.symbol_bytes} * (slice.id % shape.alpha) + slice.from;
  }

  // The slices that hold this range of the frame's data, in order.
  std::vector<Slice> slices(std::size_t from, std::size_t bytes) const {
    std::vector<Slice> list;
    const std::vector<int>& ids = code().data_ids();
    for (const std::size_t to = from + bytes; from < to; from += list.back().bytes()) {
      const std::size_t within = from % shape.symbol_bytes;
      list.push_back({ids[from / shape.symbol_bytes], within,
                      std::min<std::size_t>(shape.symbol_bytes, within + (to - from))});
    }
    return list;
  }

  // A slot's checksums, as last read; null if they are not at hand.
  std::shared_ptr<const Bytes> table(int slot) const {
    const std::lock_guard lock(mutex_);
    return tables_[slot];
  }
  void keep_table(int slot, std::shared_ptr<const Bytes> table) const {
    const std::lock_guard lock(mutex_);
    tables_[slot] = std::move(table);
  }

 private:
  mutable std::mutex mutex_;
  mutable std::vector<std::shared_ptr<const Bytes>> tables_;
};

using FrameRef = std::shared_ptr<const Frame>;

}  // namespace regenfs::store
