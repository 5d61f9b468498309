// Reads every page of a commit, and sorts out what is left of each B-tree.
//
// A page that no readable parent leads to may still be in use, or may be a free page that holds
// deleted rows. It counts as in use only if the pointer map says so, or if the whole free list can
// be read and does not name it. Otherwise its rows are only "doubtful".
#pragma once

#include <vector>

#include "fs/salvage/log/lost_places.h"
#include "fs/salvage/pages/commit_pages.h"
#include "fs/salvage/report/report.h"

namespace regenfs::salvage {

// A row that was once in the tree, and the address of the page that it was found on.
struct FormerRow {
  StoredRow row;
  store::Address page_address;
};

struct BtreeRemains {
  // A whole leaf, or one row that lay between two leaves.
  struct Fragment {
    RowKey first_key;
    PageNumber leaf = 0;
    std::uint64_t last_rowid = 0;  // Of a leaf.
    Bytes cell_body;               // Of a row.
    StoredRow row;
    PageNumber overflow = 0;
  };

  bool damaged = false;
  KeyRanges gaps;  // Any row that is missing has its key here.
  // The rest is filled in only for a damaged B-tree.
  std::vector<Fragment> fragments;  // In the order of their keys.
  std::vector<PageNumber> branches;
  std::vector<StoredRow> loose_rows;  // Current rows of leaves that cannot be kept whole.
  std::vector<FormerRow> doubtful_rows;
};

struct PageSurvey {
  PerBtree<BtreeRemains> btrees;
  // By page number: the pages that are in use. Those in `fragments` may have no parent.
  std::vector<PagePointer> pointers;
  std::uint64_t lost_pages = 0;  // Free pages and those of the pointer map count too.
};

PageSurvey survey_pages(CommitPages& pages, const LostPlaces& lost,
                        const SalvageProgressHandler& progress);

}  // namespace regenfs::salvage
