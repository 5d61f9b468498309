// The database file as SQLite sees it. Writes are staged in memory, and save() appends them to the
// log; nothing is ever overwritten there.
#pragma once

#include <cstdint>
#include <memory>
#include <unordered_map>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/format.h"
#include "fs/tree/page_map.h"

namespace regenfs::tree {

class PageFile {
 public:
  PageFile(store::Log& log, const RootRecord& root)
      : log_(log), map_(log, root), page_count_(root.page_count) {}

  // A page that was never written reads as zeros.
  void read(PageIndex index, Page& out);
  void write(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes);
  void truncate(std::uint32_t page_count);
  // Stages a page unchanged, so that the next save() moves it.
  void restage(PageIndex index);
  // Appends the staged pages, and fills in the fields of `root` that lead to all pages.
  void save(RootRecord& root);

  PageMap& map() { return map_; }
  std::uint32_t page_count() const { return page_count_; }
  std::uint64_t staged_bytes() const { return staged_.size() * kPageBytes; }
  // Counts the calls of write() and truncate().
  std::uint64_t modifications() const { return modifications_; }

 private:
  void stage(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes);

  store::Log& log_;
  PageMap map_;
  std::uint32_t page_count_;
  std::unordered_map<PageIndex, std::unique_ptr<Page>> staged_;
  std::vector<std::unique_ptr<Page>> spare_;  // Used again, since fresh memory costs a page fault.
  std::uint64_t modifications_ = 0;
};

}  // namespace regenfs::tree
