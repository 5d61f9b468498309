#include "fs/tree/page_map.h"

#include <algorithm>
#include <span>

namespace regenfs::tree {
namespace {

using Kind = MetadataId::Kind;

constexpr int kLeavesPerLoadStep = 16;

bool is_set(store::Address address) { return address.segment != 0; }

}  // namespace

PageMap::PageMap(store::Log& log, MetadataCopies& copies, const RootRecord& root)
    : log_(log),
      copies_(copies),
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

void PageMap::prepare_to_set(PageIndex page) {
  if (!overlay_.contains(page)) leaf(page / kNodeSlots);
}

void PageMap::prepare_to_drop(std::uint32_t page_count) {
  for (std::uint32_t index = page_count / kNodeSlots; index < leaf_count(); ++index) leaf(index);
}

void PageMap::set(PageIndex page, store::Address address, store::Address same_as) {
  prepare_to_set(page);
  Node* const node = leaf_unless_lost(page / kNodeSlots);
  copies_.note_stored({{Kind::kPage, page}, address}, same_as);
  if (node != nullptr) assign((*node)[page % kNodeSlots], address);
  overlay_[page] = address;
  page_count_ = std::max(page_count_, page + 1);
}

void PageMap::rewrite_node(MetadataId id) {
  if (id.kind == Kind::kLeaf) {
    leaf(id.index);
    dirty_leaves_.insert(id.index);
  } else {
    directory(id.index);
    dirty_directories_.insert(id.index);
  }
}

void PageMap::save(RootRecord& root) {
  for (; page_count_ > root.page_count; --page_count_) {
    set(page_count_ - 1, {});
    dirty_leaves_.insert((page_count_ - 1) / kNodeSlots);
  }
  if (overlay_.size() > kMaxOverlayPages) {
    for (const auto& [page, address] : overlay_) {
      if (leaf_unless_lost(page / kNodeSlots) != nullptr) dirty_leaves_.insert(page / kNodeSlots);
    }
  }
  while (!dirty_leaves_.empty()) {
    const std::uint32_t index = *dirty_leaves_.begin();
    const store::Address address = append_node({Kind::kLeaf, index}, leaf(index));
    assign(directory(index / kNodeSlots)[index % kNodeSlots], address);
    dirty_directories_.insert(index / kNodeSlots);
    overlay_.erase(overlay_.lower_bound(index * kNodeSlots),
                   overlay_.lower_bound((index + 1) * kNodeSlots));
    dirty_leaves_.erase(index);
  }
  while (!dirty_directories_.empty()) {
    const std::uint32_t index = *dirty_directories_.begin();
    assign(top_[index], append_node({Kind::kDirectory, index}, directory(index)));
    dirty_directories_.erase(index);
  }
  const std::uint32_t count = (root.page_count + kPagesPerDirectory - 1) / kPagesPerDirectory;
  root.directories.assign(top_.begin(), top_.begin() + count);
  root.overlay = overlay_;
}

std::optional<store::Address> PageMap::known_address(MetadataId id) const {
  if (id.kind == Kind::kDirectory) return top_[id.index];
  const bool is_page = id.kind == Kind::kPage;
  if (id.index >= (is_page ? page_count_ : leaf_count())) return store::Address{};
  const std::unordered_map<std::uint32_t, Node>& parents = is_page ? leaves_ : directories_;
  if (const auto found = parents.find(id.index / kNodeSlots); found != parents.end()) {
    return found->second[id.index % kNodeSlots];
  }
  if (is_page && overlay_.contains(id.index)) return overlay_.at(id.index);
  return std::nullopt;
}

void PageMap::retry_lost_nodes() {
  while (!lost_leaves_.empty() && unless_lost([&] { leaf(lost_leaves_.begin()->first); })) {
  }
}

bool PageMap::load_more() {
  for (int step = 0; step < kLeavesPerLoadStep; ++step) {
    if (leaves_loaded_in_order_ * kNodeSlots >= page_count_) return false;
    leaf_unless_lost(leaves_loaded_in_order_);
    ++leaves_loaded_in_order_;
  }
  return true;
}

bool PageMap::may_hide_pages(store::SegmentId segment) {
  load_all();
  return std::ranges::any_of(lost_leaves_,
                             [&](const auto& lost) { return segment <= lost.second; });
}

std::uint64_t PageMap::bytes_in(store::SegmentId segment) {
  load_all();
  const auto found = references_.find(segment);
  std::uint64_t count = found == references_.end() ? 0 : found->second;
  if (!lost_leaves_.empty()) {
    for (const auto& [page, address] : overlay_) {
      if (address.segment == segment && lost_leaves_.contains(page / kNodeSlots)) ++count;
    }
  }
  return count * kPageBytes;
}

SegmentSet PageMap::segments() {
  load_all();
  SegmentSet segments;
  for (const auto& [segment, count] : references_) segments.insert(segment);
  for (const auto& [page, address] : overlay_) {
    if (is_set(address)) segments.insert(address.segment);
  }
  return segments;
}

std::vector<Original> PageMap::stored_at(const std::function<bool(store::Address)>& wanted) {
  load_all();
  std::vector<Original> found;
  const auto offer = [&](Kind kind, std::uint32_t first, std::span<const store::Address> slots) {
    for (std::uint32_t slot = 0; slot < slots.size(); ++slot) {
      if (is_set(slots[slot]) && wanted(slots[slot])) {
        found.push_back({{kind, first + slot}, slots[slot]});
      }
    }
  };
  offer(Kind::kDirectory, 0, top_);
  for (const auto& [index, node] : directories_) offer(Kind::kLeaf, index * kNodeSlots, node);
  for (const auto& [index, node] : leaves_) offer(Kind::kPage, index * kNodeSlots, node);
  for (const auto& [page, address] : overlay_) {
    if (lost_leaves_.contains(page / kNodeSlots)) offer(Kind::kPage, page, {&address, 1});
  }
  std::ranges::sort(found, {}, &Original::id);
  return found;
}

Node& PageMap::directory(std::uint32_t index) {
  if (const auto found = directories_.find(index); found != directories_.end()) {
    return found->second;
  }
  const Node node = read_node({{Kind::kDirectory, index}, top_[index]});
  count_references(node);
  return directories_.emplace(index, node).first->second;
}

Node& PageMap::leaf(std::uint32_t index) {
  if (const auto found = leaves_.find(index); found != leaves_.end()) return found->second;
  Node node = read_node({{Kind::kLeaf, index}, directory(index / kNodeSlots)[index % kNodeSlots]});
  const auto end = overlay_.lower_bound((index + 1) * kNodeSlots);
  for (auto item = overlay_.lower_bound(index * kNodeSlots); item != end; ++item) {
    node[item->first % kNodeSlots] = item->second;
  }
  count_references(node);
  lost_leaves_.erase(index);
  return leaves_.emplace(index, node).first->second;
}

Node* PageMap::leaf_unless_lost(std::uint32_t index) {
  if (lost_leaves_.contains(index)) return nullptr;
  const std::uint32_t parent = index / kNodeSlots;
  // A directory that failed for the leaf before this one is not read again for each of its leaves.
  const bool parent_lost =
      index % kNodeSlots > 0 && lost_leaves_.contains(index - 1) && !directories_.contains(parent);
  Node* node = nullptr;
  if (!parent_lost && unless_lost([&] { node = &leaf(index); })) return node;
  lost_leaves_[index] = known_address({Kind::kLeaf, index}).value_or(top_[parent]).segment;
  return nullptr;
}

Node PageMap::read_node(const Original& original) {
  if (!is_set(original.address)) return {};
  Page page;
  copies_.read(original, page);
  return decode_node(page);
}

store::Address PageMap::append_node(MetadataId id, const Node& node) {
  store::Address address;
  if (std::ranges::any_of(node, is_set)) address = log_.append_whole(encode_node(node));
  copies_.note_stored({id, address});
  return address;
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
