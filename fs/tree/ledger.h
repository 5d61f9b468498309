// The rows of quotas and reservations. They are about the present tree alone, so no snapshot keeps
// them: they lie in `xattr` under an inode number that no file has. docs/format-tree.md describes
// the bytes.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/database.h"
#include "fs/tree/inode_table.h"

namespace regenfs::tree {

inline constexpr InodeId kLedgerInode = 0;

struct LedgerKey {
  enum class Kind : char {
    kLastSerial = 'H',
    kQuota = 'L',
    kCounted = 'M',
    kRange = 'R',
    kReserved = 'T',
  };

  Kind kind = Kind::kLastSerial;
  InodeId inode = 0;
  std::uint64_t end = 0;  // Only of a range.

  std::string name() const;
  static LedgerKey from_name(std::string_view name);
};

class Ledger {
 public:
  using Numbers = std::vector<std::uint64_t>;
  using Visitor = std::function<bool(const LedgerKey&, const Numbers&)>;

  explicit Ledger(Database& database) : database_(database) {}

  // Empty if there is no such row.
  Numbers get(const LedgerKey& key);
  // To put no numbers erases the row.
  void put(const LedgerKey& key, const Numbers& numbers);
  // Erases the rows from `first` up to `end`, which stays.
  void erase(const LedgerKey& first, const LedgerKey& end);
  // Offers the rows of the same kind after `last`, in order, until `visit` returns false.
  void visit_after(const LedgerKey& last, const Visitor& visit);

 private:
  Database& database_;
};

}  // namespace regenfs::tree
