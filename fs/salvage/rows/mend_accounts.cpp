// Of a quota only the limit needs saving, since the rest can be counted again.
#include "fs/salvage/pages/row_refill.h"
#include "fs/salvage/rows/mending.h"
#include "fs/tree/ledger.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

using tree::LedgerKey;

constexpr LedgerKey kFirstQuotaKey{LedgerKey::Kind::kQuota};
constexpr LedgerKey kFirstCountedKey{LedgerKey::Kind::kCounted};
constexpr LedgerKey kFirstRangeKey{LedgerKey::Kind::kRange};

void note_if_named(Mending& mending, InodeId id) {
  if (mending.inodes.find(id).value_or(tree::Inode{}).links > 0) {
    mending.note(id, LossKind::kAttributes);
  }
}

void restore_former_limits(Mending& mending) {
  const RowKey ledger = make_key(tree::kLedgerInode);
  if (!mending.survey.btrees[kXattrs].gaps.overlaps(ledger + kFirstQuotaKey.name(),
                                                    ledger + kFirstCountedKey.name())) {
    return;
  }
  bool had_quotas = mending.database.number("SELECT 1 FROM xattr WHERE inode = 0 AND name < ?",
                                            kFirstRangeKey.name()) != 0;
  for (const StoredRow* row : mending.former_rows_of(kXattrs, tree::kLedgerInode)) {
    const LedgerKey key = LedgerKey::from_name(row->blobs[0]);
    if (key.kind != LedgerKey::Kind::kQuota) continue;
    insert_row(mending.database, kXattrs, *row);
    note_if_named(mending, key.inode);
    had_quotas = true;
  }
  // Some may be missing, and nothing tells of which directories.
  if (had_quotas) mending.note(volume::kRootInode, LossKind::kAttributes);
}

}  // namespace

void mend_accounts(Mending& mending) {
  const bool may_lack_some = mending.may_lack_rows_of(kXattrs, tree::kLedgerInode);
  if (may_lack_some) restore_former_limits(mending);
  tree::Tree& tree = mending.tree;
  tree.inodes().forget_cache();
  tree.load_accounts();
  tree.require_accounts();
  for (const auto& [file, bytes] : tree.reservations().recount()) {
    if (bytes < tree.reservations().bytes_of(file)) note_if_named(mending, file);
    tree.reservations().set_total(file, bytes);
  }
  if (may_lack_some || !tree.quotas().check().empty()) void_quota_counts(mending);
}

void void_quota_counts(Mending& mending) {
  mending.tree.quotas().void_counts();
  // If the last serial is lost, those in these rows could be given out again.
  tree::Ledger(mending.database).erase(kFirstCountedKey, kFirstRangeKey);
}

}  // namespace regenfs::salvage
