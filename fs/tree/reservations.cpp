#include "fs/tree/reservations.h"

#include <algorithm>

#include "fs/tree/quotas.h"

namespace regenfs::tree {
namespace {

// A range is found by its end, so a file that is filled from its start changes one row in place.
LedgerKey range_key(InodeId file, std::uint64_t end) {
  return {LedgerKey::Kind::kRange, file, end};
}

}  // namespace

void Reservations::load() {
  Totals stored;
  ledger_.visit_after({LedgerKey::Kind::kReserved}, [&](const LedgerKey& key, const auto& numbers) {
    stored[key.inode] = numbers[0];
    return true;
  });
  for (const auto& [file, bytes] : stored) assign(file, bytes);
}

std::uint64_t Reservations::bytes_of(InodeId file) const {
  const auto found = totals_.find(file);
  return found == totals_.end() ? 0 : found->second;
}

std::vector<Extent> Reservations::overlapping(InodeId file, std::uint64_t from, std::uint64_t to,
                                              std::size_t limit) {
  std::vector<Extent> ranges;
  if (from >= to || bytes_of(file) == 0) return ranges;
  ledger_.visit_after(range_key(file, from), [&](const LedgerKey& key, const auto& numbers) {
    if (key.inode != file || numbers[0] >= to) return false;
    ranges.push_back({file, numbers[0], key.end - numbers[0]});
    return ranges.size() < limit && key.end < to;
  });
  return ranges;
}

void Reservations::add(InodeId file, ByteRange range) {
  ByteRange joined = range;
  for (const Extent& neighbour :
       overlapping(file, std::max<std::uint64_t>(range.from, 1) - 1, range.to + 1)) {
    ledger_.put(range_key(file, neighbour.end()), {});
    joined = {std::min(joined.from, neighbour.offset), std::max(joined.to, neighbour.end())};
  }
  ledger_.put(range_key(file, joined.to), {joined.from});
  set_total(file, bytes_of(file) + (range.to - range.from));
}

void Reservations::release(InodeId file, std::uint64_t from, std::uint64_t to) {
  std::uint64_t released_bytes = 0;
  for (const Extent& range : overlapping(file, from, to)) {
    ledger_.put(range_key(file, range.end()),
                range.end() > to ? Ledger::Numbers{to} : Ledger::Numbers{});
    if (range.offset < from) ledger_.put(range_key(file, from), {range.offset});
    released_bytes += range.clipped(from, to).bytes;
  }
  if (released_bytes == 0) return;
  set_total(file, bytes_of(file) - std::min(released_bytes, bytes_of(file)));
}

Reservations::Totals Reservations::recount() {
  Totals sums;
  for (const auto& [file, bytes] : totals_) sums[file] = 0;
  ledger_.visit_after(range_key(0, 0), [&](const LedgerKey& key, const auto& numbers) {
    sums[key.inode] += key.end - numbers[0];
    return true;
  });
  std::erase_if(sums, [&](const auto& sum) { return sum.second == bytes_of(sum.first); });
  return sums;
}

void Reservations::set_total(InodeId file, std::uint64_t bytes) {
  ledger_.put({LedgerKey::Kind::kReserved, file},
              bytes > 0 ? Ledger::Numbers{bytes} : Ledger::Numbers{});
  quotas_.charge(file, bytes_of(file), bytes);
  before_.try_emplace(file, bytes_of(file));
  assign(file, bytes);
}

void Reservations::assign(InodeId file, std::uint64_t bytes) {
  total_bytes_ += bytes - bytes_of(file);
  if (bytes == 0) {
    totals_.erase(file);
  } else {
    totals_[file] = bytes;
  }
}

void Reservations::abandoned() {
  for (const auto& [file, bytes] : before_) assign(file, bytes);
  before_.clear();
}

}  // namespace regenfs::tree
