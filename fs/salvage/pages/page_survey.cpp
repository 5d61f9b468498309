#include "fs/salvage/pages/page_survey.h"

#include <algorithm>
#include <map>

#include "fs/tree/snapshot.h"

namespace regenfs::salvage {
namespace {

// SQLite's own limit. It keeps a loop of pages from filling the stack.
constexpr int kMaxBtreeDepth = 20;
constexpr std::uint64_t kPagesPerProgress = 256;

class Surveyor {
 public:
  Surveyor(CommitPages& pages, const LostPlaces& lost, const SalvageProgressHandler& progress)
      : pages_(pages), lost_(lost), progress_(progress) {
    const std::size_t size = std::max(pages.page_count(), root_page_of(kBtrees.back())) + 1;
    survey_.pointers.resize(size);
    seen_.resize(size);
  }

  PageSurvey run() {
    for (const Btree btree : kBtrees) {
      walk(btree, root_page_of(btree), {PageRole::kRoot}, {}, RowKey(kEndKey), 0);
      if (!survey_.btrees[btree].damaged) survey_.btrees[btree] = {};
    }
    const std::vector<PageNumber> strays = read_unreached_pages();
    if (std::ranges::any_of(survey_.btrees, &BtreeRemains::damaged)) examine_strays(strays);
    for (BtreeRemains& remains : survey_.btrees) {
      std::ranges::sort(remains.fragments, {}, &BtreeRemains::Fragment::first_key);
    }
    return std::move(survey_);
  }

 private:
  void note_seen(PageNumber number) {
    seen_[number] = true;
    if (seen_count_++ % kPagesPerProgress == 0 && progress_) {
      progress_({"read metadata", seen_count_ * tree::kPageBytes,
                 std::uint64_t{pages_.page_count()} * tree::kPageBytes});
    }
  }

  bool is_new(PageNumber number) const {
    return number != 0 && number < seen_.size() && !seen_[number];
  }

  // The page's rows and those below it have their keys in [from, to).
  void walk(Btree btree, PageNumber number, PagePointer pointer, RowKey from, const RowKey& to,
            int depth) {
    std::optional<LoadedBtreePage> page;
    if (is_new(number) && depth < kMaxBtreeDepth) {
      note_seen(number);
      page = pages_.load(btree, number);
      owners_[number] = btree;
    }
    if (!page || (!page->cells.empty() && (page->first_key < from || page->last_key >= to))) {
      ++survey_.lost_pages;
      return add_gap(btree, from, to);
    }
    owners_.erase(number);
    survey_.pointers[number] = pointer;
    if (page->leaf) return keep_leaf(btree, number, *page);
    survey_.btrees[btree].branches.push_back(number);
    const PagePointer below{PageRole::kBranchOrLeaf, number};
    for (const BtreeCell& cell : page->cells) {
      const RowKey key = key_of(btree, cell).value_or(from);
      walk(btree, cell.child, below, from, page->has_rowids ? key_after(key) : key, depth + 1);
      if (!page->has_rowids) keep_divider(btree, number, cell, key);
      from = key_after(key);
    }
    walk(btree, page->last_child, below, from, to, depth + 1);
  }

  void add_gap(Btree btree, const RowKey& from, const RowKey& to) {
    survey_.btrees[btree].damaged = true;
    survey_.btrees[btree].gaps.add(from, to);
  }

  void claim_chain(PageNumber owner, const std::vector<PageNumber>& chain) {
    PagePointer pointer{PageRole::kFirstOverflow, owner};
    for (const PageNumber number : chain) {
      if (is_new(number)) note_seen(number);
      survey_.pointers[number] = pointer;
      pointer = {PageRole::kLaterOverflow, number};
    }
  }

  void note_lost_row(Btree btree, const BtreeCell& cell) {
    const RowKey key = key_of(btree, cell).value_or(RowKey());
    add_gap(btree, key, key_after(key));
  }

  void keep_leaf(Btree btree, PageNumber number, const LoadedBtreePage& page) {
    BtreeRemains& remains = survey_.btrees[btree];
    std::vector<std::vector<PageNumber>> chains;
    const bool whole = std::ranges::all_of(page.cells, [&](const BtreeCell& cell) {
      return cell.overflow == 0 || pages_.read_row(btree, cell, &chains.emplace_back());
    });
    if (whole) {
      for (const std::vector<PageNumber>& chain : chains) claim_chain(number, chain);
      if (page.cells.empty()) return;
      remains.fragments.push_back(
          {.first_key = page.first_key, .leaf = number, .last_rowid = page.cells.back().rowid});
      return;
    }
    survey_.pointers[number] = {};
    for (const BtreeCell& cell : page.cells) {
      if (std::optional<StoredRow> row = pages_.read_row(btree, cell)) {
        remains.loose_rows.push_back(std::move(*row));
      } else {
        note_lost_row(btree, cell);
      }
    }
  }

  void keep_divider(Btree btree, PageNumber number, const BtreeCell& cell, const RowKey& key) {
    std::vector<PageNumber> chain;
    std::optional<StoredRow> row = pages_.read_row(btree, cell, &chain);
    if (!row) return note_lost_row(btree, cell);
    claim_chain(number, chain);
    survey_.btrees[btree].fragments.push_back({.first_key = key,
                                               .cell_body = {cell.body.begin(), cell.body.end()},
                                               .row = std::move(*row),
                                               .overflow = cell.overflow});
  }

  // Returns those that look like pages of a B-tree.
  std::vector<PageNumber> read_unreached_pages() {
    std::vector<PageNumber> strays;
    for (PageNumber number = 1; number <= pages_.page_count(); ++number) {
      if (seen_[number]) continue;
      note_seen(number);
      tree::Page page;
      if (!pages_.read(number, page)) {
        ++survey_.lost_pages;
      } else if (has_pointer(number) && parse_btree_page(page)) {
        strays.push_back(number);
      }
    }
    return strays;
  }

  // Lists as much of the free list as can be read, and returns whether that was all.
  bool read_free_list(std::set<PageNumber>& free_pages) {
    tree::Page page;
    if (!pages_.read(kSchemaPage, page)) return false;
    const std::uint32_t count = load_word(page, kFreeCountOffset);
    for (PageNumber trunk = load_word(page, kFirstTrunkOffset); trunk != 0;
         trunk = load_word(page, 0)) {
      if (!free_pages.insert(trunk).second || !pages_.read(trunk, page)) return false;
      const std::size_t end = std::min(
          page.size(), kTrunkHeaderBytes + kPageNumberBytes * load_word(page, kPageNumberBytes));
      for (std::size_t at = kTrunkHeaderBytes; at < end; at += kPageNumberBytes) {
        free_pages.insert(load_word(page, at));
      }
    }
    return free_pages.size() == count;
  }

  std::optional<PagePointer> pointer_of(PageNumber number) {
    tree::Page page;
    if (!pages_.read(pointer_page_of(number), page)) return std::nullopt;
    return load_pointer(page, number);
  }

  void examine_strays(const std::vector<PageNumber>& strays) {
    std::set<PageNumber> free_pages;
    const bool all_free_known = read_free_list(free_pages);
    for (const PageNumber number : strays) {
      if (!free_pages.contains(number)) strays_.insert(number);
    }
    for (const PageNumber number : strays) {
      if (!strays_.contains(number)) continue;
      const std::optional<PagePointer> pointer = pointer_of(number);
      if (pointer && pointer->role != PageRole::kBranchOrLeaf) {
        strays_.erase(number);
      } else if (pointer || all_free_known) {
        if (const std::optional<Btree> btree = identify(number)) adopt(*btree, number, 0);
      }
    }
    for (const PageNumber number : strays_) {
      if (const std::optional<Btree> btree = identify(number)) keep_doubtful_rows(*btree, number);
    }
  }

  // Takes a page that is in use, and the pages below it, which are therefore in use too.
  void adopt(Btree btree, PageNumber number, int depth) {
    if (depth == kMaxBtreeDepth || strays_.erase(number) == 0) return;
    const std::optional<LoadedBtreePage> page = pages_.load(btree, number);
    if (!page) return;
    KeyRanges& gaps = survey_.btrees[btree].gaps;
    if (page->leaf) {
      if (!gaps.covers(page->first_key, key_after(page->last_key))) return;
      gaps.remove(page->first_key, key_after(page->last_key));
      survey_.pointers[number] = {PageRole::kBranchOrLeaf};
      return keep_leaf(btree, number, *page);
    }
    for (const BtreeCell& cell : page->cells) {
      adopt(btree, cell.child, depth + 1);
      const std::optional<RowKey> key = key_of(btree, cell);
      if (page->has_rowids || !key || !gaps.contains(*key)) continue;
      gaps.remove(*key, key_after(*key));
      keep_divider(btree, number, cell, *key);
    }
    adopt(btree, page->last_child, depth + 1);
  }

  void keep_doubtful_rows(Btree btree, PageNumber number) {
    const std::optional<LoadedBtreePage> page = pages_.load(btree, number);
    if (!page || (!page->leaf && page->has_rowids)) return;
    for (const BtreeCell& cell : page->cells) {
      std::optional<StoredRow> row = pages_.read_row(btree, cell);
      if (!row || !survey_.btrees[btree].gaps.contains(key_of(btree, *row))) continue;
      survey_.btrees[btree].doubtful_rows.push_back({std::move(*row), pages_.address_of(number)});
    }
  }

  // Which B-tree a stray page belongs to: that of its ancestors or, failing that, the only one
  // that has such rows and a gap for them.
  std::optional<Btree> identify(PageNumber number) {
    PageNumber ancestor = number;
    for (int depth = 0; depth < kMaxBtreeDepth; ++depth) {
      if (const auto owner = owners_.find(ancestor); owner != owners_.end()) return owner->second;
      const std::optional<PagePointer> pointer =
          has_pointer(ancestor) ? pointer_of(ancestor) : std::nullopt;
      if (!pointer || pointer->role != PageRole::kBranchOrLeaf) break;
      ancestor = pointer->parent;
    }
    std::vector<Btree> fitting;
    for (const Btree btree : kBtrees) {
      const KeyRanges& gaps = survey_.btrees[btree].gaps;
      const std::optional<LoadedBtreePage> page =
          gaps.empty() ? std::nullopt : pages_.load(btree, number);
      // A branch with rowids has no rows to go by. Its leaves are found without it.
      if (!page || (!page->leaf && page->has_rowids)) continue;
      if (page->leaf ? gaps.covers(page->first_key, key_after(page->last_key))
                     : gaps.contains(page->first_key)) {
        if (is_plausible(btree, *page)) fitting.push_back(btree);
      }
    }
    if (fitting.size() != 1) return std::nullopt;
    return fitting.front();
  }

  // The extents and their index both have rows of five numbers, so only the values tell them apart.
  bool is_plausible(Btree btree, const BtreePage& page) const {
    if (btree != kExtents && btree != kExtentsByAddress) return true;
    const std::size_t inode_column = btree == kExtents ? 0 : 3;
    const std::size_t segment_column = btree == kExtents ? 3 : 0;
    return std::ranges::all_of(page.cells, [&](const BtreeCell& cell) {
      const std::optional<StoredRow> row = decode_local_row(btree, cell);
      if (!row) return false;
      const bool past = tree::is_past(row->numbers[inode_column]);
      const std::uint64_t inode =
          past ? tree::original_of(row->numbers[inode_column]) : row->numbers[inode_column];
      const store::SegmentId segment = row->numbers[segment_column];
      return inode > 1 && inode < pages_.root().inode_limit &&
             (segment == 0 ? row->numbers[segment_column + 1] <= (past ? 1U : 0U)
                           : lost_.has_segment(segment));
    });
  }

  CommitPages& pages_;
  const LostPlaces& lost_;
  const SalvageProgressHandler& progress_;
  PageSurvey survey_;
  std::vector<bool> seen_;
  std::uint64_t seen_count_ = 0;
  std::map<PageNumber, Btree> owners_;  // Of the lost pages that a parent leads to.
  std::set<PageNumber> strays_;         // Readable pages that have no place yet.
};

}  // namespace

PageSurvey survey_pages(CommitPages& pages, const LostPlaces& lost,
                        const SalvageProgressHandler& progress) {
  return Surveyor(pages, lost, progress).run();
}

}  // namespace regenfs::salvage
