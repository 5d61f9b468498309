// Reads the database pages of one commit, or their second copies, and tells which are lost.
// Not thread-safe.
#pragma once

#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "fs/salvage/log/log_at_commit.h"
#include "fs/salvage/pages/btrees.h"
#include "fs/tree/page_file.h"

namespace regenfs::salvage {

// The places that could not be read. A read that fails is slow, so each is tried only once.
using FailedReads = std::set<store::Address>;

// A page that is known to fit one B-tree, and the keys of its first and last cell.
struct LoadedBtreePage : BtreePage {
  std::unique_ptr<tree::Page> bytes;
  RowKey first_key;
  RowKey last_key;
};

class CommitPages {
 public:
  // Throws kUnreadable if the commit's root makes no sense. An empty root has no pages.
  CommitPages(store::Log& log, const store::EarlierCommit& commit, FailedReads& failed);

  const tree::RootRecord& root() const { return root_; }
  PageNumber page_count() const { return root_.page_count; }

  // False if the page is lost, or past the end.
  bool read(PageNumber number, tree::Page& out);
  // Where the page map says that a page is. The segment is 0 if that is lost or the page is blank.
  store::Address address_of(PageNumber number);
  // Whether a read at that address has failed, so that the page has at most its second copy.
  bool has_failed(store::Address address) const { return log_.failed.contains(address); }

  // Gives nothing if the page is lost, or if its rows do not fit the B-tree.
  std::optional<LoadedBtreePage> load(Btree btree, PageNumber number);
  // Gives nothing if one of the row's overflow pages is lost. Lists those pages in `chain`.
  std::optional<StoredRow> read_row(Btree btree, const BtreeCell& cell,
                                    std::vector<PageNumber>* chain = nullptr);

 private:
  struct RememberingLog : LogAtCommit {
    RememberingLog(store::Log& below, const store::EarlierCommit& commit, FailedReads& failures)
        : LogAtCommit(below, commit), failed(failures) {}
    void read(store::Address address, ByteSpan out) override;

    FailedReads& failed;
  };

  RememberingLog log_;
  tree::RootRecord root_;
  tree::PageFile file_;
};

}  // namespace regenfs::salvage
