#include "fs/tree/ledger.h"

#include <span>

#include "fs/tree/format.h"

namespace regenfs::tree {
namespace {

using LedgerKind = LedgerKey::Kind;

constexpr std::size_t kNumberBytes = 8;

// So that the rows are in the order of their numbers.
void append_big_endian(std::string& name, std::uint64_t number) {
  for (int shift = 56; shift >= 0; shift -= 8) name += static_cast<char>(number >> shift);
}

std::uint64_t big_endian_at(std::string_view name, std::size_t offset) {
  std::uint64_t number = 0;
  for (const char byte : name.substr(offset, kNumberBytes)) {
    number = number << 8 | static_cast<std::uint8_t>(byte);
  }
  return number;
}

Ledger::Numbers numbers_in(LedgerKind kind, std::string_view value) {
  std::span in(reinterpret_cast<const std::uint8_t*>(value.data()), value.size());
  Ledger::Numbers numbers;
  while (!in.empty()) numbers.push_back(take_integer(in, kNumberBytes));
  const bool well_formed = kind == LedgerKind::kCounted
                               ? numbers.size() % 2 == 0
                               : numbers.size() == (kind == LedgerKind::kQuota ? 4U : 1U);
  if (!well_formed) throw_damaged("a row of a quota or a reservation is malformed");
  return numbers;
}

}  // namespace

std::string LedgerKey::name() const {
  std::string bytes(1, static_cast<char>(kind));
  append_big_endian(bytes, inode);
  if (kind == Kind::kRange) append_big_endian(bytes, end);
  return bytes;
}

LedgerKey LedgerKey::from_name(std::string_view name) {
  const bool is_range = name.starts_with(static_cast<char>(Kind::kRange));
  if (name.size() != 1 + (is_range ? 2 : 1) * kNumberBytes) {
    throw_damaged("the key of a quota or a reservation is malformed");
  }
  return {static_cast<Kind>(name.front()), big_endian_at(name, 1),
          big_endian_at(name, 1 + kNumberBytes)};
}

Ledger::Numbers Ledger::get(const LedgerKey& key) {
  const std::string name = key.name();
  Rows row = database_.query("SELECT value FROM xattr WHERE inode = 0 AND name = ?", name);
  return row.next() ? numbers_in(key.kind, row.blob(0)) : Numbers();
}

void Ledger::put(const LedgerKey& key, const Numbers& numbers) {
  if (numbers.empty()) {
    return database_.change("DELETE FROM xattr WHERE inode = 0 AND name = ?", key.name());
  }
  std::vector<std::uint8_t> value;
  for (const std::uint64_t number : numbers) put_integer(value, kNumberBytes, number);
  database_.change("INSERT OR REPLACE INTO xattr VALUES (0, ?, ?)", key.name(),
                   std::string_view(reinterpret_cast<const char*>(value.data()), value.size()));
}

void Ledger::erase(const LedgerKey& first, const LedgerKey& end) {
  database_.change("DELETE FROM xattr WHERE inode = 0 AND name >= ? AND name < ?", first.name(),
                   end.name());
}

void Ledger::visit_after(const LedgerKey& last, const Visitor& visit) {
  const std::string name = last.name();
  Rows rows = database_.query(
      "SELECT name, value FROM xattr WHERE inode = 0 AND name > ? ORDER BY name", name);
  while (rows.next()) {
    const LedgerKey key = LedgerKey::from_name(rows.blob(0));
    if (key.kind != last.kind || !visit(key, numbers_in(key.kind, rows.blob(1)))) return;
  }
}

}  // namespace regenfs::tree
