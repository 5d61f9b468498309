#include "fs/tree/page_file.h"

#include <algorithm>

namespace regenfs::tree {
namespace {

constexpr std::size_t kMaxSparePages = 4096;

}  // namespace

void PageFile::read(PageIndex index, Page& out) {
  if (const auto found = staged_.find(index); found != staged_.end()) {
    out = *found->second;
  } else if (const store::Address address = map_.find(index); address.segment != 0) {
    log_.read(address, out);
  } else {
    out.fill(0);
  }
}

void PageFile::write(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes) {
  ++modifications_;
  stage(index, bytes);
  page_count_ = std::max(page_count_, index + 1);
}

void PageFile::truncate(std::uint32_t page_count) {
  ++modifications_;
  for (PageIndex index = page_count; index < page_count_; ++index) staged_.erase(index);
  page_count_ = page_count;
}

void PageFile::restage(PageIndex index) {
  if (index >= page_count_ || staged_.contains(index)) return;
  Page page;
  read(index, page);
  stage(index, page);
}

void PageFile::save(RootRecord& root) {
  std::vector<PageIndex> indices;
  indices.reserve(staged_.size());
  for (const auto& [index, page] : staged_) indices.push_back(index);
  std::ranges::sort(indices);
  for (const PageIndex index : indices) {
    map_.set(index, log_.append_whole(*staged_.at(index)));
    auto saved = staged_.extract(index);
    if (spare_.size() < kMaxSparePages) spare_.push_back(std::move(saved.mapped()));
  }
  root.page_count = page_count_;
  map_.save(root);
}

void PageFile::stage(PageIndex index, std::span<const std::uint8_t, kPageBytes> bytes) {
  auto found = staged_.find(index);
  if (found == staged_.end()) {
    if (spare_.empty()) spare_.push_back(std::make_unique<Page>());
    std::unique_ptr<Page> page = std::move(spare_.back());
    spare_.pop_back();
    found = staged_.emplace(index, std::move(page)).first;
  }
  std::copy_n(bytes.data(), bytes.size(), found->second->data());
}

}  // namespace regenfs::tree
