#include "fs/tree/page_map.h"

#include <algorithm>

namespace regenfs::tree {
namespace {

constexpr int kLeavesPerLoadStep = 16;

bool is_set(store::Address address) { return address.segment != 0; }

}  // namespace

PageMap::PageMap(store::Log& log, const RootRecord& root)
    : log_(log),
      page_count_(root.page_count),
      top_(kMaxPages / kPagesPerDirectory),
      overlay_(root.overlay) {
  for (std::size_t index = 0; index < root.directories.size(); ++index) {
    assign(top_[index], root.directories[index]);
  }
}

store::Address PageMap::find(PageIndex page) {
  if (page >= page_count_) return {};
  if (const auto found = overlay_.find(page); found != overlay_.end()) return found->second;
  return leaf(page / kNodeSlots)[page % kNodeSlots];
}

void PageMap::set(PageIndex page, store::Address address) {
  assign(leaf(page / kNodeSlots)[page % kNodeSlots], address);
  overlay_[page] = address;
  page_count_ = std::max(page_count_, page + 1);
}

void PageMap::save(RootRecord& root) {
  for (; page_count_ > root.page_count; --page_count_) {
    set(page_count_ - 1, {});
    dirty_leaves_.insert((page_count_ - 1) / kNodeSlots);
  }
  if (overlay_.size() > kMaxOverlayPages) {
    for (const auto& [page, address] : overlay_) dirty_leaves_.insert(page / kNodeSlots);
  }
  while (!dirty_leaves_.empty()) {
    const std::uint32_t index = *dirty_leaves_.begin();
    const store::Address address = append_node(leaf(index));
    assign(directory(index / kNodeSlots)[index % kNodeSlots], address);
    dirty_directories_.insert(index / kNodeSlots);
    overlay_.erase(overlay_.lower_bound(index * kNodeSlots),
                   overlay_.lower_bound((index + 1) * kNodeSlots));
    dirty_leaves_.erase(index);
  }
  while (!dirty_directories_.empty()) {
    const std::uint32_t index = *dirty_directories_.begin();
    assign(top_[index], append_node(directory(index)));
    dirty_directories_.erase(index);
  }
  const std::uint32_t count = (root.page_count + kPagesPerDirectory - 1) / kPagesPerDirectory;
  root.directories.assign(top_.begin(), top_.begin() + count);
  root.overlay = overlay_;
}

bool PageMap::load_more() {
  for (int step = 0; step < kLeavesPerLoadStep; ++step) {
    if (leaves_loaded_in_order_ * kNodeSlots >= page_count_) return false;
    leaf(leaves_loaded_in_order_);
    ++leaves_loaded_in_order_;
  }
  return true;
}

std::uint64_t PageMap::bytes_in(store::SegmentId segment) {
  load_all();
  const auto found = references_.find(segment);
  return found == references_.end() ? 0 : found->second * kPageBytes;
}

SegmentSet PageMap::segments() {
  load_all();
  SegmentSet segments;
  for (const auto& [segment, count] : references_) segments.insert(segment);
  return segments;
}

std::vector<PageIndex> PageMap::pages_in(store::SegmentId segment) {
  load_all();
  std::vector<PageIndex> pages;
  for (const auto& [index, node] : leaves_) {
    for (std::uint32_t slot = 0; slot < kNodeSlots; ++slot) {
      if (node[slot].segment == segment) pages.push_back(index * kNodeSlots + slot);
    }
  }
  std::ranges::sort(pages);
  return pages;
}

void PageMap::rewrite_nodes_in(store::SegmentId segment) {
  load_all();
  for (const auto& [index, node] : directories_) {
    if (top_[index].segment == segment) dirty_directories_.insert(index);
    for (std::uint32_t slot = 0; slot < kNodeSlots; ++slot) {
      if (node[slot].segment == segment) dirty_leaves_.insert(index * kNodeSlots + slot);
    }
  }
}

bool PageMap::any_address(const std::function<bool(store::Address)>& test) {
  load_all();
  const auto matches = [&](store::Address address) { return is_set(address) && test(address); };
  const auto in_node = [&](const auto& item) { return std::ranges::any_of(item.second, matches); };
  return std::ranges::any_of(top_, matches) || std::ranges::any_of(directories_, in_node) ||
         std::ranges::any_of(leaves_, in_node);
}

Node& PageMap::directory(std::uint32_t index) {
  if (const auto found = directories_.find(index); found != directories_.end()) {
    return found->second;
  }
  const Node node = read_node(top_[index]);
  count_references(node);
  return directories_.emplace(index, node).first->second;
}

Node& PageMap::leaf(std::uint32_t index) {
  if (const auto found = leaves_.find(index); found != leaves_.end()) return found->second;
  Node node = read_node(directory(index / kNodeSlots)[index % kNodeSlots]);
  const auto end = overlay_.lower_bound((index + 1) * kNodeSlots);
  for (auto item = overlay_.lower_bound(index * kNodeSlots); item != end; ++item) {
    node[item->first % kNodeSlots] = item->second;
  }
  count_references(node);
  return leaves_.emplace(index, node).first->second;
}

Node PageMap::read_node(store::Address address) {
  if (!is_set(address)) return {};
  Page page;
  log_.read(address, page);
  return decode_node(page);
}

store::Address PageMap::append_node(const Node& node) {
  if (std::ranges::none_of(node, is_set)) return {};
  return log_.append_whole(encode_node(node));
}

void PageMap::count_references(const Node& node) {
  for (const store::Address address : node) {
    if (is_set(address)) ++references_[address.segment];
  }
}

void PageMap::assign(store::Address& slot, store::Address address) {
  if (is_set(address)) ++references_[address.segment];
  if (is_set(slot) && --references_[slot.segment] == 0) references_.erase(slot.segment);
  slot = address;
}

void PageMap::load_all() {
  while (load_more()) {
  }
}

}  // namespace regenfs::tree
