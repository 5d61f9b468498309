#include "fs/store/shards/list_chain.h"

#include <algorithm>

namespace regenfs::store {
namespace {

constexpr std::size_t kLinkSizeRatio = 4;
// A list has such a link only if it is so long that keeping a few dead segments does not matter.
constexpr std::size_t kCostlyEntries = 1024;

}  // namespace

ListChain ListChain::write_list(CommitRef commit, const SegmentTable& segments,
                                std::span<const SegmentId> freed, std::size_t least_entries,
                                CommitRecord& record) const {
  const auto list_from = [&](SegmentId first) {
    std::vector<SegmentRecord> list;
    segments.visit_from(first, [&](const SegmentTable::Entry& entry) {
      if (!entry.freed && entry.record.id < commit.position.segment) list.push_back(entry.record);
    });
    return list;
  };
  const auto is_freed = [&](const Link& link) {
    return std::ranges::count(freed, link.commit.position.segment) > 0;
  };

  ListChain next = *this;
  std::vector<SegmentId> removed(freed.begin(), freed.end());
  std::size_t entries =
      removed.size() + (links_.empty() ? 0 : list_from(last_link().segment).size());
  for (; !next.links_.empty(); next.links_.pop_back()) {
    const Link& last = next.links_.back();
    if (last.entries >= least_entries && last.entries > kLinkSizeRatio * entries &&
        std::ranges::none_of(next.links_, is_freed)) {
      break;
    }
    entries += last.entries;
    removed.insert(removed.end(), last.removed.begin(), last.removed.end());
  }

  // Only the segment that is being written changes its length, and new ones come after it.
  const SegmentId first = next.last_link().segment;
  record.table = list_from(first);
  if (!next.links_.empty()) {
    std::erase_if(removed, [first](SegmentId id) { return id >= first; });
    std::ranges::sort(removed);
    record.earlier_list = {next.links_.back().commit, std::move(removed)};
  }
  next.add_link(commit, record);
  return next;
}

void ListChain::add_link(CommitRef commit, const CommitRecord& record) {
  Link& link = links_.emplace_back(Link{commit});
  if (record.earlier_list) link.removed = record.earlier_list->removed;
  link.entries = link.removed.size() + (record.table ? record.table->size() : 0);
}

std::vector<SegmentId> ListChain::costly_segments() const {
  std::vector<SegmentId> ids;
  for (const Link& link : links_) {
    if (link.entries >= kCostlyEntries) ids.push_back(link.commit.position.segment);
  }
  return ids;
}

}  // namespace regenfs::store
