// The holes of files for which fallocate has set room aside.
//
// Invariants: a file's ranges do not overlap, its total is their sum, and Quotas hears of each
// change to a total. A release that knows no reservations may have filled a range or deleted its
// file. That only keeps too much room, until the next full collection, or until the tree is opened
// with no room left.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "fs/tree/extent.h"
#include "fs/tree/ledger.h"

namespace regenfs::tree {

class Quotas;

class Reservations {
 public:
  using Totals = std::map<InodeId, std::uint64_t>;

  Reservations(Ledger& ledger, Quotas& quotas) : ledger_(ledger), quotas_(quotas) {}

  // Reads the totals, which then stay in memory. If it throws, there are none.
  void load();
  const Totals& totals() const { return totals_; }
  std::uint64_t total_bytes() const { return total_bytes_; }
  std::uint64_t bytes_of(InodeId file) const;
  // The first `limit` ranges that overlap [from, to), whole and in order. They have no address.
  std::vector<Extent> overlapping(InodeId file, std::uint64_t from, std::uint64_t to,
                                  std::size_t limit = SIZE_MAX);

  // No byte of the range may be reserved already.
  void add(InodeId file, ByteRange range);
  void release(InodeId file, std::uint64_t from, std::uint64_t to = INT64_MAX);

  // The files whose totals are wrong, with the right ones. Reads every range.
  Totals recount();
  void set_total(InodeId file, std::uint64_t bytes);

  // The database's transaction has ended one way or the other.
  void committed() { before_.clear(); }
  void abandoned();

 private:
  void assign(InodeId file, std::uint64_t bytes);

  Ledger& ledger_;
  Quotas& quotas_;
  Totals totals_;
  Totals before_;  // Of the files that the open transaction has changed.
  std::uint64_t total_bytes_ = 0;
};

}  // namespace regenfs::tree
