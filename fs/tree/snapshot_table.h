// The list of snapshots. It is read when first needed, so opening a volume does not pay for it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/tree/database.h"
#include "fs/tree/snapshot.h"

namespace regenfs::tree {

// The `parent` of the rows of `entry` that hold the list.
inline constexpr std::uint64_t kSnapshotList = past_inode(0, 0);

std::string encode_snapshot(const Snapshot& snapshot);
Snapshot decode_snapshot(std::string_view record);

class SnapshotTable {
 public:
  // The part of the database's application_id that is the last generation.
  static constexpr std::uint32_t kGenerationMask = (std::uint32_t{1} << 22) - 1;

  explicit SnapshotTable(Database& database) : database_(database) {}

  // 0 if no snapshot was ever taken.
  Generation last_generation() { return summary() & kGenerationMask; }
  // Whether one is shown or half deleted.
  bool unsettled() { return (summary() & kUnsettledFlag) != 0; }
  // Oldest first, of every kind. The result and the pointers below last until the next change.
  const std::vector<Snapshot>& all();
  const Snapshot* find(Generation generation);
  const Snapshot* before(Generation generation);
  const Snapshot* newest() { return all().empty() ? nullptr : &all().back(); }
  const Snapshot* shown();
  // Only of those that are listed.
  const Snapshot* named(std::string_view name);

  // Adds the snapshot, or replaces the one of its generation.
  void put(const Snapshot& snapshot);
  void erase(Generation generation);
  // For a salvage, which may have lost the file's header: writes its part of that anew.
  void store_summary(Generation last);

  // Whether one was shown at the end of the last transaction that changed the list, if any has.
  // Reads no page, so a commit may ask.
  std::optional<bool> left_one_shown() const { return left_one_shown_; }

  void committed();
  void abandoned();

 private:
  static constexpr std::uint32_t kUnsettledFlag = std::uint32_t{1} << 30;

  std::uint32_t summary();
  std::vector<Snapshot> load();

  Database& database_;
  std::optional<std::uint32_t> summary_;
  std::optional<std::vector<Snapshot>> snapshots_;
  std::optional<bool> left_one_shown_;
  bool changed_ = false;  // By the open transaction.
};

}  // namespace regenfs::tree
