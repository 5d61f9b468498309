#include "fs/tree/page_file.h"

#include <algorithm>

namespace regenfs::tree {

void PageFile::read(PageIndex index, Page& out) {
  if (const auto found = staged_.find(index); found != staged_.end()) {
    out = found->second;
  } else if (const store::Address address = map_.find(index); address.segment != 0) {
    log_.read(address, out);
  } else {
    out.fill(0);
  }
}

void PageFile::write(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes) {
  ++modifications_;
  std::ranges::copy(bytes, staged_[index].begin());
  page_count_ = std::max(page_count_, index + 1);
}

void PageFile::truncate(std::uint32_t page_count) {
  ++modifications_;
  staged_.erase(staged_.lower_bound(page_count), staged_.end());
  page_count_ = page_count;
}

void PageFile::restage(PageIndex index) {
  if (index >= page_count_ || staged_.contains(index)) return;
  Page page;
  read(index, page);
  staged_.emplace(index, page);
}

void PageFile::save(RootRecord& root) {
  while (!staged_.empty()) {
    const auto first = staged_.begin();
    map_.set(first->first, log_.append_whole(first->second));
    staged_.erase(first);
  }
  root.page_count = page_count_;
  map_.save(root);
}

}  // namespace regenfs::tree
