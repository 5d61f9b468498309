#include "fs/salvage/pages/key_ranges.h"

#include <algorithm>

namespace regenfs::salvage {

RowKey make_key(std::uint64_t first) {
  RowKey key;
  for (int shift = 56; shift >= 0; shift -= 8) key += static_cast<char>(first >> shift);
  return key;
}

RowKey make_key(std::uint64_t first, std::uint64_t second) {
  return make_key(first) + make_key(second);
}

std::uint64_t first_number(const RowKey& key) {
  std::uint64_t number = 0;
  for (std::size_t i = 0; i < sizeof number; ++i) {
    number = number << 8 | (i < key.size() ? static_cast<unsigned char>(key[i]) : 0U);
  }
  return number;
}

void KeyRanges::add(RowKey from, RowKey to) {
  if (from >= to) return;
  auto range = ends_.upper_bound(from);
  if (range != ends_.begin() && std::prev(range)->second >= from) --range;
  while (range != ends_.end() && range->first <= to) {
    from = std::min(from, range->first);
    to = std::max(to, range->second);
    range = ends_.erase(range);
  }
  ends_.emplace(std::move(from), std::move(to));
}

void KeyRanges::remove(const RowKey& from, const RowKey& to) {
  auto range = first_ending_after(from);
  while (range != ends_.end() && range->first < to) {
    const auto [first, end] = *range;
    range = ends_.erase(range);
    if (first < from) ends_.emplace(first, from);
    if (end > to) ends_.emplace(to, end);
  }
}

bool KeyRanges::covers(const RowKey& from, const RowKey& to) const {
  const auto range = first_ending_after(from);
  return range != ends_.end() && range->first <= from && range->second >= to;
}

bool KeyRanges::contains(const RowKey& key) const {
  const auto range = first_ending_after(key);
  return range != ends_.end() && range->first <= key;
}

bool KeyRanges::overlaps(const RowKey& from, const RowKey& to) const {
  const auto range = first_ending_after(from);
  return from < to && range != ends_.end() && range->first < to;
}

std::vector<KeyRanges::Range> KeyRanges::within(const RowKey& from, const RowKey& to) const {
  std::vector<Range> parts;
  for (auto range = first_ending_after(from); range != ends_.end() && range->first < to; ++range) {
    parts.emplace_back(std::max(from, range->first), std::min(to, range->second));
  }
  return parts;
}

KeyRanges::Ends::const_iterator KeyRanges::first_ending_after(const RowKey& key) const {
  const auto range = ends_.upper_bound(key);
  return range != ends_.begin() && std::prev(range)->second > key ? std::prev(range) : range;
}

}  // namespace regenfs::salvage
