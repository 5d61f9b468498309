#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "fs/util/bytes.h"

namespace regenfs::store {

// Fills `out` from the system's generator.
void fill_securely(ByteSpan out);

// The system's generator, or with a seed a repeatable one. Safe to share between threads.
class RandomSource {
 public:
  explicit RandomSource(std::optional<std::uint64_t> seed) : state_(seed) {}

  void fill(ByteSpan out);
  std::uint64_t token();

 private:
  std::mutex mutex_;
  std::optional<std::uint64_t> state_;
};

}  // namespace regenfs::store
