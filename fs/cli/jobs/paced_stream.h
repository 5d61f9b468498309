// A job's standard input or output, held to a rate, with its progress shown.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "fs/cli/ui/console.h"
#include "fs/repair/pacer.h"
#include "fs/util/bytes.h"

namespace regenfs::cli {

// Each method throws once the job is cancelled.
class PacedStream {
 public:
  // A rate of 0 is no limit.
  PacedStream(Console& console, std::string activity, std::uint64_t bytes_per_second);
  PacedStream(const PacedStream&) = delete;
  PacedStream& operator=(const PacedStream&) = delete;

  void write(ByteView bytes);
  // Waits for input, and returns how much of `out` it has filled: 0 only at the end.
  std::size_t read(ByteSpan out);
  // For work between reads or writes.
  void tick() { pacer_.tick(); }

  void expect(std::uint64_t total_bytes) { meter_.total = total_bytes; }
  std::uint64_t done_bytes() const { return meter_.done; }

 private:
  bool report();

  Console& console_;
  Meter meter_;
  std::size_t slice_bytes_;  // Small enough that a low rate does not come in bursts.
  repair::Pacer pacer_;
};

}  // namespace regenfs::cli
