#include "fs/salvage/pages/former_rows.h"

#include <algorithm>

namespace regenfs::salvage {
namespace {

constexpr int kMaxSearchDepth = 20;
// Ends the search of a log with very many commits that all lead to the same lost pages.
constexpr std::uint64_t kMaxPagesSearched = std::uint64_t{1} << 20;

void offer(FormerRows& rows, Btree btree, FormerRow found) {
  const auto [place, added] = rows.try_emplace(key_of(btree, found.row), found);
  if (!added && place->second.page_address < found.page_address) place->second = std::move(found);
}

// Takes the wanted rows of one B-tree of one commit.
struct GapSearch {
  void walk(PageNumber number, RowKey from, const RowKey& to, int depth) {
    if (!wanted.overlaps(from, to)) return;
    ++pages_searched;
    const std::optional<LoadedBtreePage> page =
        depth < kMaxSearchDepth ? pages.load(btree, number) : std::nullopt;
    if (!page) {
      for (auto& [first, end] : wanted.within(from, to)) unread.add(first, end);
      return;
    }
    for (const BtreeCell& cell : page->cells) {
      const RowKey key = key_of(btree, cell).value_or(from);
      if (!page->leaf) walk(cell.child, from, page->has_rowids ? key_after(key) : key, depth + 1);
      from = key_after(key);
      if ((!page->leaf && page->has_rowids) || !wanted.contains(key)) continue;
      if (std::optional<StoredRow> row = pages.read_row(btree, cell)) {
        offer(rows, btree, {std::move(*row), pages.address_of(number)});
      } else {
        unread.add(key, from);
      }
    }
    if (!page->leaf) walk(page->last_child, from, to, depth + 1);
  }

  CommitPages& pages;
  Btree btree;
  const KeyRanges& wanted;
  FormerRows& rows;
  std::uint64_t& pages_searched;
  KeyRanges unread;  // What this commit has lost too.
};

}  // namespace

bool may_lack_rows(const PageSurvey& survey, Btree table) {
  if (table == kEntries && survey.btrees[kEntriesByCookie].gaps.empty()) return false;
  if (table == kExtents && survey.btrees[kExtentsByAddress].gaps.empty()) return false;
  return !survey.btrees[table].gaps.empty();
}

PerBtree<FormerRows> find_former_rows(store::Log& log, PageSurvey& survey, FailedReads& failed,
                                      const SalvageProgressHandler& progress) {
  PerBtree<FormerRows> rows;
  PerBtree<KeyRanges> wanted;
  for (const Btree table : {kInodes, kEntries, kExtents, kSymlinks, kXattrs}) {
    if (!may_lack_rows(survey, table)) continue;
    wanted[table] = survey.btrees[table].gaps;
    for (FormerRow& row : survey.btrees[table].doubtful_rows) {
      offer(rows[table], table, std::move(row));
    }
  }
  for (BtreeRemains& remains : survey.btrees) remains.doubtful_rows = {};
  if (std::ranges::all_of(wanted, &KeyRanges::empty)) return rows;

  std::uint64_t pages_searched = 0;
  Bytes previous_root;
  log.visit_earlier_commits([&](const store::EarlierCommit& commit) {
    if (progress) {
      progress({"search earlier commits", pages_searched * tree::kPageBytes,
                kMaxPagesSearched * tree::kPageBytes});
    }
    if (commit.root.empty() || commit.root == previous_root) return true;
    previous_root = commit.root;
    try {
      CommitPages pages(log, commit, failed);
      for (const Btree table : kBtrees) {
        GapSearch search{pages, table, wanted[table], rows[table], pages_searched};
        search.walk(root_page_of(table), {}, RowKey(kEndKey), 0);
        wanted[table] = std::move(search.unread);
      }
    } catch (const store::StoreError& error) {
      if (!tree::is_loss(error)) throw;
    }
    return pages_searched < kMaxPagesSearched && !std::ranges::all_of(wanted, &KeyRanges::empty);
  });
  return rows;
}

}  // namespace regenfs::salvage
