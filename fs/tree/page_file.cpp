#include "fs/tree/page_file.h"

#include <algorithm>

namespace regenfs::tree {
namespace {

constexpr std::size_t kMaxSparePages = 4096;

}  // namespace

PageFile::PageFile(store::Log& log, const RootRecord& root, store::Piece copy_index)
    : log_(log),
      copies_(log, map_, root, copy_index),
      map_(log, copies_, root),
      page_count_(root.page_count),
      kept_page_count_(root.page_count) {}

void PageFile::read(PageIndex index, Page& out) {
  if (const auto found = staged_.find(index); found != staged_.end()) {
    out = *found->second.bytes;
  } else if (const store::Address address = map_.find(index); address.segment != 0) {
    copies_.read({{MetadataId::Kind::kPage, index}, address}, out);
  } else {
    out.fill(0);
  }
}

void PageFile::write(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes) {
  StagedPage page{take_spare()};
  std::copy_n(bytes.data(), bytes.size(), page.bytes->data());
  auto found = staged_.find(index);
  if (found == staged_.end()) map_.prepare_to_set(index);
  undo_.emplace_back(index, StagedPage{});
  if (found == staged_.end()) found = staged_.try_emplace(index).first;
  undo_.back().second = std::exchange(found->second, std::move(page));
  page_count_ = std::max(page_count_, index + 1);
}

void PageFile::truncate(std::uint32_t page_count) {
  map_.prepare_to_drop(page_count);
  for (PageIndex index = page_count; index < page_count_; ++index) {
    if (const auto found = staged_.find(index); found != staged_.end()) {
      undo_.emplace_back(index, std::move(found->second));
      staged_.erase(found);
    }
  }
  page_count_ = page_count;
}

void PageFile::keep_writes() {
  for (auto& [index, replaced] : undo_) keep_spare(std::move(replaced.bytes));
  undo_.clear();
  kept_page_count_ = page_count_;
}

void PageFile::undo_writes() {
  for (; !undo_.empty(); undo_.pop_back()) {
    auto& [index, replaced] = undo_.back();
    if (replaced.bytes) {
      staged_[index] = std::move(replaced);
    } else {
      staged_.erase(index);
    }
  }
  page_count_ = kept_page_count_;
}

void PageFile::restage(MetadataId id) {
  if (id.kind != MetadataId::Kind::kPage) return map_.rewrite_node(id);
  if (id.index >= page_count_ || staged_.contains(id.index)) return;
  StagedPage page{take_spare(), map_.find(id.index)};
  read(id.index, *page.bytes);
  staged_.emplace(id.index, std::move(page));
}

std::vector<PageIndex> PageFile::staged_pages() const {
  std::vector<PageIndex> indices;
  indices.reserve(staged_.size());
  for (const auto& [index, page] : staged_) indices.push_back(index);
  std::ranges::sort(indices);
  return indices;
}

void PageFile::append_staged(std::span<const PageIndex> pages) {
  keep_writes();
  for (const PageIndex index : pages) {
    const auto found = staged_.find(index);
    if (found == staged_.end()) continue;
    StagedPage& page = found->second;
    map_.set(index, log_.append_whole(*page.bytes), page.same_as);
    keep_spare(std::move(page.bytes));
    staged_.erase(found);
  }
}

void PageFile::save(RootRecord& root) {
  append_staged(staged_pages());
  root.page_count = page_count_;
  map_.save(root);
  copies_.note_root(root);
}

std::unique_ptr<Page> PageFile::take_spare() {
  if (spare_.empty()) return std::make_unique<Page>();
  std::unique_ptr<Page> page = std::move(spare_.back());
  spare_.pop_back();
  return page;
}

void PageFile::keep_spare(std::unique_ptr<Page> page) {
  if (spare_.capacity() == 0) spare_.reserve(kMaxSparePages);
  if (page && spare_.size() < kMaxSparePages) spare_.push_back(std::move(page));
}

}  // namespace regenfs::tree
