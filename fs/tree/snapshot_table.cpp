#include "fs/tree/snapshot_table.h"

#include <fmt/format.h>

#include <algorithm>
#include <span>

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kShownFlag = 1;
constexpr std::uint64_t kDamagedFlag = 2;

}  // namespace

std::string encode_snapshot(const Snapshot& snapshot) {
  std::vector<std::uint8_t> out;
  put_integer(out, 4, snapshot.generation);
  put_integer(out, 1, static_cast<std::uint8_t>(snapshot.kind));
  put_integer(out, 1, (snapshot.shown ? kShownFlag : 0) | (snapshot.damaged ? kDamagedFlag : 0));
  for (const std::uint8_t byte : snapshot.id) put_integer(out, 1, byte);
  put_integer(out, 8, static_cast<std::uint64_t>(snapshot.time.seconds));
  put_integer(out, 4, snapshot.time.nanoseconds);
  put_integer(out, 8, snapshot.inode_limit);
  return std::string(out.begin(), out.end()) + snapshot.name;
}

Snapshot decode_snapshot(std::string_view record) {
  std::span in(reinterpret_cast<const std::uint8_t*>(record.data()), record.size());
  Snapshot snapshot;
  snapshot.generation = static_cast<Generation>(take_integer(in, 4));
  snapshot.kind = static_cast<Snapshot::Kind>(take_integer(in, 1));
  const std::uint64_t flags = take_integer(in, 1);
  snapshot.shown = (flags & kShownFlag) != 0;
  snapshot.damaged = (flags & kDamagedFlag) != 0;
  for (std::uint8_t& byte : snapshot.id) byte = static_cast<std::uint8_t>(take_integer(in, 1));
  snapshot.time.seconds = static_cast<std::int64_t>(take_integer(in, 8));
  snapshot.time.nanoseconds = static_cast<std::uint32_t>(take_integer(in, 4));
  snapshot.inode_limit = take_integer(in, 8);
  snapshot.name = record.substr(record.size() - in.size());
  if (snapshot.generation == 0 || snapshot.generation > kMaxGeneration ||
      snapshot.kind > Snapshot::Kind::kDeleted || snapshot.inode_limit > kSnapshotInodeLimit) {
    throw_damaged("a snapshot's record is malformed");
  }
  return snapshot;
}

std::uint32_t SnapshotTable::summary() {
  if (!summary_) summary_ = static_cast<std::uint32_t>(database_.number("PRAGMA application_id"));
  return *summary_;
}

std::vector<Snapshot> SnapshotTable::load() {
  std::vector<Snapshot> found;
  const auto read = [&](const char* sql) {
    found.clear();
    for (Rows rows = database_.query(sql, kSnapshotList); rows.next();) {
      found.push_back(decode_snapshot(rows.blob(0)));
    }
  };
  // The table and its index each hold the whole list.
  if (!unless_lost([&] { read("SELECT name FROM entry WHERE parent = ? ORDER BY cookie"); })) {
    read("SELECT name FROM entry WHERE parent = ? AND name > x'' ORDER BY name");
    std::ranges::sort(found, {}, &Snapshot::generation);
  }
  return found;
}

const std::vector<Snapshot>& SnapshotTable::all() {
  if (!snapshots_) snapshots_ = last_generation() == 0 ? std::vector<Snapshot>{} : load();
  return *snapshots_;
}

const Snapshot* SnapshotTable::find(Generation generation) {
  const Snapshot* found = before(generation + 1);
  return found != nullptr && found->generation == generation ? found : nullptr;
}

const Snapshot* SnapshotTable::before(Generation generation) {
  const auto next = std::ranges::lower_bound(all(), generation, {}, &Snapshot::generation);
  return next == all().begin() ? nullptr : &*std::prev(next);
}

const Snapshot* SnapshotTable::shown() {
  if (!unsettled()) return nullptr;
  const auto found = std::ranges::find_if(all(), &Snapshot::shown);
  return found == all().end() ? nullptr : &*found;
}

const Snapshot* SnapshotTable::named(std::string_view name) {
  const auto found = std::ranges::find_if(
      all(), [&](const Snapshot& snapshot) { return snapshot.listed() && snapshot.name == name; });
  return found == all().end() ? nullptr : &*found;
}

void SnapshotTable::put(const Snapshot& snapshot) {
  std::vector<Snapshot> list = all();
  const auto place = std::ranges::lower_bound(list, snapshot.generation, {}, &Snapshot::generation);
  if (place != list.end() && place->generation == snapshot.generation) {
    database_.change("DELETE FROM entry WHERE parent = ? AND name = ?", kSnapshotList,
                     encode_snapshot(*place));
    *place = snapshot;
  } else {
    list.insert(place, snapshot);
  }
  database_.change("INSERT INTO entry VALUES (?, ?, ?, 0, 0)", kSnapshotList,
                   encode_snapshot(snapshot), snapshot.generation);
  const Generation last = std::max(last_generation(), snapshot.generation);
  changed_ = true;
  snapshots_ = std::move(list);
  store_summary(last);
}

void SnapshotTable::erase(Generation generation) {
  std::vector<Snapshot> list = all();
  const auto place = std::ranges::find(list, generation, &Snapshot::generation);
  if (place == list.end()) return;
  database_.change("DELETE FROM entry WHERE parent = ? AND name = ?", kSnapshotList,
                   encode_snapshot(*place));
  list.erase(place);
  changed_ = true;
  snapshots_ = std::move(list);
  store_summary(last_generation());
}

void SnapshotTable::store_summary(Generation last) {
  changed_ = true;
  if (!snapshots_) snapshots_ = load();
  const bool busy = std::ranges::any_of(
      *snapshots_, [](const Snapshot& snapshot) { return snapshot.shown || !snapshot.listed(); });
  const std::uint32_t value = last | (busy ? kUnsettledFlag : 0);
  if (value == summary()) return;
  // A pragma takes no parameter. The first statement opens the transaction, if need be.
  database_.change("SELECT 0");
  database_.run_script(fmt::format("PRAGMA application_id = {}", value).c_str());
  summary_ = value;
}

void SnapshotTable::committed() {
  if (changed_ && snapshots_) left_one_shown_ = std::ranges::any_of(*snapshots_, &Snapshot::shown);
  changed_ = false;
}

void SnapshotTable::abandoned() {
  if (!changed_) return;
  summary_.reset();
  snapshots_.reset();
  changed_ = false;
}

}  // namespace regenfs::tree
