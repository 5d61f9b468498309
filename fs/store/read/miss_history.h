// Remembers where small reads lately had to wait for a member. Safe to share between threads.
//
// Metadata pages and small files that are read together were mostly written together. So a second
// wait in one neighbourhood is a sign to fetch all of it, which costs a disk little more than one
// block does. Reads that are scattered far and wide give no such sign, and stay small.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "fs/store/format/basics.h"

namespace regenfs::store {

class MissHistory {
 public:
  // A part's body is divided into neighbourhoods of this size.
  static constexpr std::size_t kNeighbourhoodBytes = std::size_t{128} << 10;

  // Notes a wait for this byte of a body. Returns whether an earlier wait was in the same
  // neighbourhood, or in the one before it.
  bool note(Position frame, int slot, std::size_t byte) {
    const std::uint64_t own = number_of(frame, slot) + byte / kNeighbourhoodBytes;
    const bool follows = cell(own - 1).load(std::memory_order_relaxed) == own - 1;
    return cell(own).exchange(own, std::memory_order_relaxed) == own || follows;
  }

 private:
  // A hash that numbers a body's first neighbourhood. A collision costs only a needless read.
  static std::uint64_t number_of(Position frame, int slot) {
    constexpr std::uint64_t kOdd = 0x9e3779b97f4a7c15;
    const std::uint64_t mixed = (frame.segment * kOdd + frame.offset + slot) * kOdd;
    return mixed ^ (mixed >> 32);
  }

  std::atomic<std::uint64_t>& cell(std::uint64_t number) { return cells_[number % cells_.size()]; }

  std::array<std::atomic<std::uint64_t>, 1024> cells_{};
};

}  // namespace regenfs::store
