// Packs records into the checksummed blocks of a send stream.
#pragma once

#include <cstdint>
#include <functional>

#include "fs/transfer/records.h"
#include "fs/util/bytes.h"

namespace regenfs::transfer {

// Takes all of the bytes, or throws.
using StreamSink = std::function<void(ByteView)>;

class StreamWriter {
 public:
  explicit StreamWriter(StreamSink sink);

  // The first and the last record reach the sink at once, and the others a block at a time.
  // Checks nothing: the record must be within the stream's limits.
  void write(StreamRecord record);

 private:
  void start_block();
  void end_block();

  StreamSink sink_;
  ByteWriter pending_;
  std::size_t block_start_ = 0;
  std::uint64_t checksum_ = 0;
};

}  // namespace regenfs::transfer
