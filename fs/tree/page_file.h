// The database file as SQLite sees it. Writes are staged in memory, and save() appends them to the
// log; nothing is ever overwritten there.
#pragma once

#include <cstdint>
#include <memory>
#include <unordered_map>
#include <utility>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/format.h"
#include "fs/tree/metadata_copies.h"
#include "fs/tree/page_map.h"

namespace regenfs::tree {

class PageFile {
 public:
  PageFile(store::Log& log, const RootRecord& root) : PageFile(log, root, log.copy_index()) {}
  // Any index of copies may go with any root.
  PageFile(store::Log& log, const RootRecord& root, store::Piece copy_index);
  PageFile(const PageFile&) = delete;
  PageFile& operator=(const PageFile&) = delete;

  // A page that was never written reads as zeros.
  void read(PageIndex index, Page& out);
  // These two throw kUnreadable if they would change a lost node of the page map. So no change is
  // staged that save() could not store.
  void write(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes);
  void truncate(std::uint32_t page_count);
  // What write() and truncate() do can be undone until keep_writes() or save().
  void keep_writes();
  void undo_writes();
  // Makes the next save() store a page or node anew, unchanged.
  void restage(MetadataId id);
  // The staged pages, in order.
  std::vector<PageIndex> staged_pages() const;
  // Appends those of `pages` that are staged. That leaves less for save(), and only save() makes
  // them part of a root. Like save(), it is called outside a transaction.
  void append_staged(std::span<const PageIndex> pages);
  // Appends the staged pages, and fills in the fields of `root` that lead to all pages.
  void save(RootRecord& root);

  PageMap& map() { return map_; }
  MetadataCopies& copies() { return copies_; }
  std::uint32_t page_count() const { return page_count_; }
  std::uint64_t staged_bytes() const { return staged_.size() * kPageBytes; }

 private:
  struct StagedPage {
    std::unique_ptr<Page> bytes;
    store::Address same_as;  // Where the page is stored, if it is only to be moved.
  };

  std::unique_ptr<Page> take_spare();
  void keep_spare(std::unique_ptr<Page> page);

  store::Log& log_;
  MetadataCopies copies_;
  PageMap map_;
  std::uint32_t page_count_;
  std::uint32_t kept_page_count_;
  std::unordered_map<PageIndex, StagedPage> staged_;
  std::vector<std::pair<PageIndex, StagedPage>> undo_;  // What was staged before; oldest first.
  std::vector<std::unique_ptr<Page>> spare_;  // Used again, since fresh memory costs a page fault.
};

}  // namespace regenfs::tree
