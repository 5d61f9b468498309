// The keys of a B-tree's rows as strings that sort as the rows do, and sets of ranges of them.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace regenfs::salvage {

// The key's columns end to end: each number as 8 bytes, big-endian, and a name as it is. A name is
// always the last column. No number reaches 2^63, so every key is below kEndKey.
using RowKey = std::string;
inline constexpr std::string_view kEndKey = "\xff";

RowKey make_key(std::uint64_t first);
RowKey make_key(std::uint64_t first, std::uint64_t second);
// The least key above `key`.
inline RowKey key_after(const RowKey& key) { return key + '\0'; }
// The number in the first column of a key or a bound; 2^64 − 2^56 for kEndKey.
std::uint64_t first_number(const RowKey& key);

// Every range includes `from` and excludes `to`.
class KeyRanges {
 public:
  using Range = std::pair<RowKey, RowKey>;

  void add(RowKey from, RowKey to);
  void remove(const RowKey& from, const RowKey& to);

  bool empty() const { return ends_.empty(); }
  bool covers(const RowKey& from, const RowKey& to) const;
  bool contains(const RowKey& key) const;
  bool overlaps(const RowKey& from, const RowKey& to) const;
  // Whether it holds any key whose first column is `number`.
  bool touches(std::uint64_t number) const {
    return overlaps(make_key(number), make_key(number + 1));
  }
  // Its parts that lie in [from, to).
  std::vector<Range> within(const RowKey& from, const RowKey& to) const;

 private:
  using Ends = std::map<RowKey, RowKey>;

  Ends::const_iterator first_ending_after(const RowKey& key) const;

  Ends ends_;  // By first key. No two ranges touch.
};

}  // namespace regenfs::salvage
