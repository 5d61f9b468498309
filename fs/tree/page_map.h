// Where in the log each page of the database is: a radix tree of directories and leaves, read on
// first use, with the latest changes in the root record's overlay.
//
// Invariants:
// - A loaded leaf holds its pages' current addresses. Where they differ from the stored leaf, the
//   page is in `overlay_` or the leaf is in `dirty_leaves_`.
// - `references_` counts every address in `top_` and in the loaded nodes.
// - A method that throws has left the map valid, and can be called again.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <set>
#include <unordered_map>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/format.h"

namespace regenfs::tree {

using SegmentSet = std::set<store::SegmentId>;

class PageMap {
 public:
  PageMap(store::Log& log, const RootRecord& root);

  // The segment is 0 for a page that was never written.
  store::Address find(PageIndex page);
  void set(PageIndex page, store::Address address);
  // Appends the nodes that must be rewritten, and fills in `root`'s part of the map.
  // Pages from `root.page_count` up are dropped.
  void save(RootRecord& root);

  // Reads a few more nodes, and returns whether any are left. The methods below need them all, and
  // read the rest at once: call this first to do it in short steps.
  bool load_more();
  // The bytes of the pages and nodes in a segment.
  std::uint64_t bytes_in(store::SegmentId segment);
  SegmentSet segments();
  std::vector<PageIndex> pages_in(store::SegmentId segment);
  // Makes the next save() write this segment's nodes anew.
  void rewrite_nodes_in(store::SegmentId segment);
  // Whether `test` holds for the address of any page or node.
  bool any_address(const std::function<bool(store::Address)>& test);

 private:
  Node& directory(std::uint32_t index);
  Node& leaf(std::uint32_t index);
  Node read_node(store::Address address);
  store::Address append_node(const Node& node);
  void count_references(const Node& node);
  void assign(store::Address& slot, store::Address address);
  void load_all();

  store::Log& log_;
  std::uint32_t page_count_;  // No page from here up has an address.
  std::vector<store::Address> top_;
  std::unordered_map<std::uint32_t, Node> directories_;
  std::unordered_map<std::uint32_t, Node> leaves_;
  std::map<PageIndex, store::Address> overlay_;
  std::set<std::uint32_t> dirty_directories_;
  std::set<std::uint32_t> dirty_leaves_;
  std::unordered_map<store::SegmentId, std::uint64_t> references_;
  std::uint32_t leaves_loaded_in_order_ = 0;
};

}  // namespace regenfs::tree
