#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "fs/member/bytes.h"

namespace regenfs::store {

// Fills `out` from the system's generator.
void fill_securely(member::ByteSpan out);

// The system's generator, or with a seed a repeatable one. Safe to share between threads.
class Random {
 public:
  explicit Random(std::optional<std::uint64_t> seed) : state_(seed) {}

  void fill(member::ByteSpan out);
  std::uint64_t token();

 private:
  std::mutex mutex_;
  std::optional<std::uint64_t> state_;
};

}  // namespace regenfs::store
