// Parses a send stream, which may come from anywhere.
//
// Invariants:
// - A record is given out only after its block's checksum has passed, and is within the limits.
// - The EndRecord is given out only once the source has ended right after it.
// - It holds one block, so its memory does not depend on the stream.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "fs/transfer/records.h"
#include "fs/util/bytes.h"

namespace regenfs::transfer {

// Fills the start of the span, and returns how much: 0 only at the end. May throw.
using StreamSource = std::function<std::size_t(ByteSpan)>;

class StreamReader {
 public:
  // Reads as far as the BeginRecord. This and next() throw StreamError.
  explicit StreamReader(StreamSource source);
  StreamReader(const StreamReader&) = delete;
  StreamReader& operator=(const StreamReader&) = delete;

  const BeginRecord& begin() const { return begin_; }
  // Never a BeginRecord. The record's views last until the next call.
  StreamRecord next();
  // How much of the stream has been taken from the source.
  std::uint64_t bytes_read() const { return bytes_read_; }

 private:
  StreamRecord read_record(bool first);
  void read_header();
  void read_block();
  void require_end();
  // Returns less than the span's size only at the end of the source.
  std::size_t fill(ByteSpan out);
  void fill_all(ByteSpan out);
  [[noreturn]] void throw_about_block(std::string_view state, std::string_view detail) const;

  StreamSource source_;
  Bytes block_;
  ByteReader unread_{{}};
  std::uint64_t bytes_read_ = 0;
  std::uint64_t block_offset_ = 0;
  std::uint64_t checksum_ = 0;
  BeginRecord begin_;
  std::string name_;
  std::string base_name_;
};

}  // namespace regenfs::transfer
