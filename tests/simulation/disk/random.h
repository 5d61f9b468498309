#pragma once

#include <cstdint>
#include <cstring>
#include <random>

#include "fs/util/bytes.h"

namespace regenfs::member::simulated {

// Gives the same numbers for a seed with every standard library, which the distributions do not.
class SeededRandom {
 public:
  explicit SeededRandom(std::uint64_t seed) : engine_(seed) {}

  std::uint64_t next() { return engine_(); }
  std::uint64_t below(std::uint64_t limit) { return next() % limit; }
  // Both ends are possible.
  std::uint64_t between(std::uint64_t low, std::uint64_t high) {
    return low + below(high - low + 1);
  }
  bool one_in(std::uint64_t cases) { return below(cases) == 0; }

  template <typename List>
  auto& pick(List& list) {
    return *std::next(std::begin(list), static_cast<std::ptrdiff_t>(below(std::size(list))));
  }

  void fill(ByteSpan out) {
    for (std::size_t at = 0; at < out.size(); at += sizeof(std::uint64_t)) {
      const std::uint64_t word = next();
      std::memcpy(out.data() + at, &word, std::min(sizeof word, out.size() - at));
    }
  }
  Bytes bytes(std::size_t count) {
    Bytes out(count);
    fill(out);
    return out;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace regenfs::member::simulated
