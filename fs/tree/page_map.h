// Where in the log each page of the database is: a radix tree of directories and leaves, read on
// first use, with the latest changes in the root record's overlay.
//
// Invariants:
// - A loaded leaf holds its pages' current addresses. Where they differ from the stored leaf, the
//   page is in `overlay_` or the leaf is in `dirty_leaves_`.
// - `references_` counts every address in `top_` and in the loaded nodes.
// - A leaf that is lost, with its copy, is never written anew. Its pages in the overlay stay there.
// - A method that throws has left the map valid, and can be called again.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <unordered_map>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/format.h"
#include "fs/tree/metadata_copies.h"

namespace regenfs::tree {

class PageMap {
 public:
  // `copies` reads the nodes, and hears of every new address.
  PageMap(store::Log& log, MetadataCopies& copies, const RootRecord& root);

  // The segment is 0 for a page that was never written.
  store::Address find(PageIndex page);
  // These read the nodes that set() needs for this page, or that save() needs to drop the pages
  // from `page_count` up. They throw kUnreadable if one is lost.
  void prepare_to_set(PageIndex page);
  void prepare_to_drop(std::uint32_t page_count);
  // `same_as` is an address that holds the same bytes, if any.
  void set(PageIndex page, store::Address address, store::Address same_as = {});
  // Makes the next save() write a leaf or directory anew.
  void rewrite_node(MetadataId id);
  // Appends the nodes that must be rewritten, and fills in `root`'s part of the map.
  // Pages from `root.page_count` up are dropped.
  void save(RootRecord& root);

  std::uint32_t leaf_count() const { return (page_count_ + kNodeSlots - 1) / kNodeSlots; }
  // Reads nothing, and gives nothing if the node that holds the address is not in memory.
  std::optional<store::Address> known_address(MetadataId id) const;
  // How many leaves were found to be lost, or to lie under a lost directory.
  std::size_t lost_leaves() const { return lost_leaves_.size(); }
  // Reads lost nodes again, until one still fails.
  void retry_lost_nodes();

  // Reads a few more nodes, and returns whether any are left. The methods below need them all, and
  // read the rest at once: call this first to do it in short steps. They leave out what lost
  // nodes lead to.
  bool load_more();
  // Whether pages that only a lost node leads to may lie in the segment. A node is written after
  // its pages, so they lie in no newer segment than the node does.
  bool may_hide_pages(store::SegmentId segment);
  // The bytes of the pages and nodes in a segment.
  std::uint64_t bytes_in(store::SegmentId segment);
  SegmentSet segments();
  // The pages and nodes whose addresses `wanted` picks, in order.
  std::vector<Original> stored_at(const std::function<bool(store::Address)>& wanted);

 private:
  Node& directory(std::uint32_t index);
  Node& leaf(std::uint32_t index);
  // Null if the leaf is lost.
  Node* leaf_unless_lost(std::uint32_t index);
  Node read_node(const Original& original);
  store::Address append_node(MetadataId id, const Node& node);
  void count_references(const Node& node);
  void assign(store::Address& slot, store::Address address);
  void load_all();

  store::Log& log_;
  MetadataCopies& copies_;
  std::uint32_t page_count_;  // No page from here up has an address.
  std::vector<store::Address> top_;
  std::unordered_map<std::uint32_t, Node> directories_;
  std::unordered_map<std::uint32_t, Node> leaves_;
  std::map<PageIndex, store::Address> overlay_;
  std::set<std::uint32_t> dirty_directories_;
  std::set<std::uint32_t> dirty_leaves_;
  std::unordered_map<store::SegmentId, std::uint64_t> references_;
  std::map<std::uint32_t, store::SegmentId> lost_leaves_;  // With the segment of the lost node.
  std::uint32_t leaves_loaded_in_order_ = 0;
};

}  // namespace regenfs::tree
