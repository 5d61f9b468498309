#include "fs/tree/quotas.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <iterator>
#include <utility>

#include "fs/tree/file_walk.h"
#include "fs/tree/format.h"
#include "fs/tree/reservations.h"

namespace regenfs::tree {
namespace {

constexpr std::size_t kNamesPerCheckStep = 1024;

LedgerKey counted_key(InodeId file) { return {LedgerKey::Kind::kCounted, file}; }

}  // namespace

void Quotas::load() {
  std::map<InodeId, Quota> stored;
  ledger_.visit_after({LedgerKey::Kind::kQuota}, [&](const LedgerKey& key, const auto& numbers) {
    stored[key.inode] = {numbers[0], numbers[1], numbers[2], numbers[3] != 0};
    return true;
  });
  for (const auto& [directory, quota] : stored) assign(directory, quota);
}

std::vector<InodeId> Quotas::enclosing(InodeId directory) {
  std::vector<InodeId> found;
  for (std::uint64_t depth = 0; directory != 0; ++depth) {
    if (depth > inodes_.count()) throw_damaged("directories form a loop");
    if (quotas_.contains(directory)) found.push_back(directory);
    const InodeId parent = inodes_.find(directory).value_or(Inode{}).parent;
    directory = parent == directory ? 0 : parent;
  }
  return found;
}

std::vector<Quota> Quotas::covering(const Inode& inode) {
  std::vector<Quota> found;
  if (directories_.empty()) return found;
  if (S_ISREG(inode.mode)) {
    for (const auto& [serial, names] : name_counts(inode.id)) {
      found.push_back(quotas_.at(directories_.at(serial)));
    }
  } else {
    for (const InodeId directory : enclosing(S_ISDIR(inode.mode) ? inode.id : inode.parent)) {
      found.push_back(quotas_.at(directory));
    }
  }
  std::erase_if(found, [](const Quota& quota) { return !quota.counted; });
  return found;
}

void Quotas::set_limit(InodeId directory, std::uint64_t limit_bytes) {
  Quota quota = quotas_.contains(directory) ? quotas_.at(directory) : Quota{};
  quota.limit_bytes = limit_bytes;
  store(directory, quota);
}

void Quotas::remove(InodeId directory) {
  if (quotas_.contains(directory)) store(directory, std::nullopt);
}

void Quotas::charge(InodeId file, std::uint64_t old_bytes, std::uint64_t new_bytes) {
  if (directories_.empty() || old_bytes == new_bytes) return;
  for (const auto& [serial, names] : name_counts(file)) add_bytes(serial, new_bytes - old_bytes);
}

void Quotas::note_erased(const Inode& row, bool kept) {
  if (S_ISDIR(row.mode) && !kept) remove(row.id);
  if (!S_ISREG(row.mode)) return;
  charge(row.id, bytes_of(row), 0);
  store_name_counts(row.id, {});
}

Quotas::Serials Quotas::serials_for_change(InodeId directory) {
  Serials serials;
  for (const InodeId top : enclosing(directory)) {
    if (top == counting) throw CountUnderWay{};
    if (const Quota& quota = quotas_.at(top); quota.counted) serials.push_back(quota.serial);
  }
  std::ranges::sort(serials);
  return serials;
}

void Quotas::note_unnamed(InodeId file, InodeId directory) {
  if (empty()) return;
  NameCounts counts;
  for (const std::uint64_t serial : serials_for_change(directory)) counts[serial] = 0;
  if (!counts.empty()) store_name_counts(file, counts);
}

bool Quotas::note_moved(InodeId child, std::uint32_t type, InodeId from, InodeId to) {
  if (empty()) return true;
  const Serials before = serials_for_change(from);
  const Serials after = serials_for_change(to);
  Serials left;
  Serials entered;
  std::ranges::set_difference(before, after, std::back_inserter(left));
  std::ranges::set_difference(after, before, std::back_inserter(entered));
  const bool crosses = !left.empty() || !entered.empty();
  // A first name anywhere takes a file out of the trees in which it was made without one.
  if (S_ISREG(type) && (crosses || from == 0)) move_name(child, left, entered);
  if (!S_ISDIR(type) || !crosses || from == 0 || to == 0) return true;
  FileWalk walk(child);
  const std::vector<InodeId> files = walk.step(entries_, kMaxMovedNames + 1);
  if (!walk.done()) return false;
  for (const InodeId file : files) move_name(file, left, entered);
  return true;
}

void Quotas::move_name(InodeId file, const Serials& left, const Serials& entered) {
  const std::optional<Inode> row = inodes_.stored(file);
  if (!row) throw_damaged("a directory entry leads nowhere");
  const std::uint64_t bytes = bytes_of(*row);
  const NameCounts stored = name_counts(file);
  NameCounts counts = stored;
  for (const std::uint64_t serial : entered) {
    if (!counts.contains(serial)) add_bytes(serial, bytes);
    ++counts[serial];
  }
  for (auto count = counts.begin(); count != counts.end();) {
    auto& [serial, names] = *count;
    if (names > 0 && std::ranges::binary_search(left, serial)) --names;
    if (names == 0 && row->links > 0) {
      add_bytes(serial, 0 - bytes);
      count = counts.erase(count);
      continue;
    }
    if (names == 0) leaving_bytes_[serial] += bytes;
    ++count;
  }
  if (counts != stored) store_name_counts(file, counts);
}

bool Quotas::exceeded() const {
  return std::ranges::any_of(before_, [&](const auto& change) {
    const auto& [directory, before] = change;
    const auto now = quotas_.find(directory);
    if (!before || !before->counted || now == quotas_.end()) return false;
    const auto leaving = leaving_bytes_.find(now->second.serial);
    const std::uint64_t spared_bytes = leaving == leaving_bytes_.end() ? 0 : leaving->second;
    return now->second.used_bytes >
           std::max(now->second.limit_bytes, before->used_bytes) + spared_bytes;
  });
}

void Quotas::void_counts() {
  while (!directories_.empty()) {
    const InodeId directory = directories_.begin()->second;
    store(directory, Quota{.limit_bytes = quotas_.at(directory).limit_bytes});
  }
}

std::uint64_t Quotas::begin_count(InodeId directory) {
  const LedgerKey key{LedgerKey::Kind::kLastSerial};
  const Ledger::Numbers last = ledger_.get(key);
  const std::uint64_t serial = last.empty() ? 1 : last[0] + 1;
  ledger_.put(key, {serial});
  store(directory, Quota{.limit_bytes = quotas_.at(directory).limit_bytes, .serial = serial});
  return serial;
}

void Quotas::count(std::uint64_t serial, std::span<const InodeId> files) {
  for (const InodeId file : files) move_name(file, {}, {serial});
}

void Quotas::end_count(InodeId directory) {
  Quota quota = quotas_.at(directory);
  quota.counted = true;
  store(directory, quota);
}

InodeId Quotas::purge(InodeId after, std::size_t limit) {
  std::map<InodeId, NameCounts> corrected;
  ledger_.visit_after(counted_key(after), [&](const LedgerKey& key, const auto& numbers) {
    if (NameCounts counts = valid_counts(numbers); 2 * counts.size() != numbers.size()) {
      corrected[key.inode] = std::move(counts);
    }
    after = key.inode;
    return --limit > 0;
  });
  for (const auto& [file, counts] : corrected) store_name_counts(file, counts);
  return limit == 0 ? after : 0;
}

std::vector<std::string> Quotas::check() {
  struct Tally {
    std::map<InodeId, std::uint64_t> names;  // By file: those in the tree that no row has yet.
    std::uint64_t bytes = 0;
    bool rows_agree = true;
  };
  std::map<std::uint64_t, Tally> tallies;  // By serial.
  for (const auto& [directory, quota] : quotas_) {
    if (!quota.counted) continue;
    Tally& tally = tallies[quota.serial];
    for (FileWalk walk(directory); !walk.done();) {
      for (const InodeId file : walk.step(entries_, kNamesPerCheckStep)) ++tally.names[file];
    }
  }
  if (tallies.empty()) return {};
  ledger_.visit_after(counted_key(0), [&](const LedgerKey& key, const auto& numbers) {
    for (const auto& [serial, names] : valid_counts(numbers)) {
      if (!tallies.contains(serial)) continue;
      Tally& tally = tallies.at(serial);
      const std::optional<Inode> file = inodes_.stored(key.inode);
      if (!file || tally.names[key.inode] != names || (names == 0 && file->links > 0)) {
        tally.rows_agree = false;
      }
      tally.names.erase(key.inode);
      if (file) tally.bytes += bytes_of(*file);
    }
    return true;
  });
  std::vector<std::string> problems;
  for (const auto& [serial, tally] : tallies) {
    const InodeId directory = directories_.at(serial);
    if (!tally.rows_agree || !tally.names.empty()) {
      problems.push_back(fmt::format("inode {} has a quota that counts other files", directory));
    } else if (tally.bytes != quotas_.at(directory).used_bytes) {
      problems.push_back(
          fmt::format("inode {} has a quota with the wrong count of bytes", directory));
    }
  }
  return problems;
}

Quotas::NameCounts Quotas::valid_counts(const Ledger::Numbers& numbers) const {
  NameCounts counts;
  for (std::size_t at = 0; at < numbers.size(); at += 2) {
    if (has_serial(numbers[at])) counts[numbers[at]] = numbers[at + 1];
  }
  return counts;
}

Quotas::NameCounts Quotas::name_counts(InodeId file) {
  return valid_counts(ledger_.get(counted_key(file)));
}

void Quotas::store_name_counts(InodeId file, const NameCounts& counts) {
  Ledger::Numbers numbers;
  for (const auto& [serial, names] : counts) numbers.insert(numbers.end(), {serial, names});
  ledger_.put(counted_key(file), numbers);
}

std::uint64_t Quotas::bytes_of(const Inode& file) const {
  return file.allocated_bytes + reservations_.bytes_of(file.id);
}

void Quotas::add_bytes(std::uint64_t serial, std::uint64_t bytes) {
  if (bytes == 0) return;
  const InodeId directory = directories_.at(serial);
  Quota quota = quotas_.at(directory);
  quota.used_bytes += bytes;
  store(directory, quota);
}

void Quotas::store(InodeId directory, const std::optional<Quota>& quota) {
  Ledger::Numbers numbers;
  if (quota) numbers = {quota->limit_bytes, quota->used_bytes, quota->serial, quota->counted};
  ledger_.put({LedgerKey::Kind::kQuota, directory}, numbers);
  const auto old = quotas_.find(directory);
  before_.try_emplace(directory, old == quotas_.end() ? std::nullopt : std::optional(old->second));
  assign(directory, quota);
}

void Quotas::assign(InodeId directory, const std::optional<Quota>& quota) {
  if (const auto old = quotas_.find(directory); old != quotas_.end()) {
    if (!quota || quota->serial != old->second.serial) directories_.erase(old->second.serial);
    if (!quota) quotas_.erase(old);
  }
  if (!quota) return;
  quotas_[directory] = *quota;
  if (quota->serial != 0) directories_[quota->serial] = directory;
}

void Quotas::committed() {
  before_.clear();
  leaving_bytes_.clear();
}

void Quotas::abandoned() {
  for (const auto& [directory, quota] : before_) assign(directory, quota);
  committed();
}

}  // namespace regenfs::tree
