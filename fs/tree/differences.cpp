#include "fs/tree/differences.h"

#include <algorithm>
#include <set>

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kEndOfFile = INT64_MAX;

bool same_entry(const std::optional<Entry>& a, const std::optional<Entry>& b) {
  if (!a || !b) return !a && !b;
  return a->child == b->child && a->type == b->type && a->cookie == b->cookie;
}

void add_range(std::vector<ByteRange>& ranges, std::uint64_t from, std::uint64_t to) {
  if (!ranges.empty() && ranges.back().to >= from) {
    ranges.back().to = std::max(ranges.back().to, to);
  } else {
    ranges.push_back({from, to});
  }
}

// Adds where the two lists differ within `range`.
void compare_extents(const std::vector<Extent>& older, const std::vector<Extent>& newer,
                     ByteRange range, std::vector<ByteRange>& found) {
  auto old_next = older.begin();
  auto new_next = newer.begin();
  for (std::uint64_t at = range.from; at < range.to;) {
    std::uint64_t end = range.to;
    // The extent at `at`, if any. Lowers `end` to where that changes.
    const auto look = [&](auto& next, const std::vector<Extent>& all) -> const Extent* {
      while (next != all.end() && next->end() <= at) ++next;
      if (next == all.end()) return nullptr;
      end = std::min(end, next->offset > at ? next->offset : next->end());
      return next->offset > at ? nullptr : &*next;
    };
    const Extent* a = look(old_next, older);
    const Extent* b = look(new_next, newer);
    const bool same =
        a == nullptr || b == nullptr
            ? a == b
            : (a->lost() && b->lost()) || a->clipped(at, end).same_bytes_as(b->clipped(at, end));
    if (!same) add_range(found, at, end);
    at = end;
  }
}

}  // namespace

std::vector<InodeId> Differences::inodes(InodeId after, std::size_t limit) const {
  tree_.apply_deferred();
  std::set<InodeId> found;
  // Adds the inodes in [from, to) that `sql` lists, whose numbers there are higher by `base`.
  const auto add = [&](const char* sql, InodeId base, InodeId from, InodeId to) {
    from = std::max(from, after + 1);
    if (from >= to) return;
    for (Rows rows = tree_.database().query(sql, base + from, base + to); rows.next();) {
      const InodeId id = rows.integer(0) - base;
      if (found.size() == limit && id >= *found.rbegin()) break;
      found.insert(id);
      if (found.size() > limit) found.erase(std::prev(found.end()));
    }
  };
  constexpr const char* kInodes = "SELECT id FROM inode WHERE id >= ? AND id < ? ORDER BY id";
  const InodeId first_new = TreeView(tree_, older_).inode_limit();
  const InodeId end = TreeView(tree_, newer_).inode_limit();
  for (const Snapshot& snapshot : tree_.history().snapshots().all()) {
    if (snapshot.generation >= older_ && snapshot.generation < newer_) {
      add(kInodes, past_inode(snapshot.generation, 0), 0, first_new);
    }
  }
  add(kInodes, 0, first_new, end);
  if (newer_ != kPresent) {
    add("SELECT inode FROM xattr WHERE inode >= ? AND inode < ? ORDER BY inode", past_inode(0, 0),
        first_new, end);
  }
  return {found.begin(), found.end()};
}

std::vector<InodeId> Differences::sources(InodeId id) const {
  if (id >= TreeView(tree_, older_).inode_limit()) return TreeView(tree_, newer_).sources(id);
  return tree_.history().versions(id, older_, newer_);
}

SearchStep<std::string, std::string> Differences::names(InodeId directory, const std::string& after,
                                                        std::size_t limit) const {
  std::set<std::string> changed;
  for (const InodeId source : sources(directory)) {
    for (Entry& row : tree_.entries().after_name(source, after, limit)) {
      changed.insert(std::move(row.name));
      if (changed.size() > limit) changed.erase(std::prev(changed.end()));
    }
  }
  const std::vector<std::string> candidates(changed.begin(), changed.end());
  const auto before = TreeView(tree_, older_).entries_named(directory, candidates);
  const auto now = TreeView(tree_, newer_).entries_named(directory, candidates);
  SearchStep<std::string, std::string> step;
  for (std::size_t i = 0; i < candidates.size(); ++i) {
    if (!same_entry(before[i], now[i])) step.found.push_back(candidates[i]);
  }
  if (candidates.size() == limit) step.next = candidates.back();
  return step;
}

SearchStep<ByteRange, std::uint64_t> Differences::ranges(InodeId file, std::uint64_t from,
                                                         std::size_t limit) const {
  ExtentTable& table = tree_.extents();
  const TreeView older(tree_, older_);
  const TreeView newer(tree_, newer_);
  const bool in_older = older.inode(file).has_value();
  const bool in_newer = newer.inode(file).has_value();
  std::uint64_t end = kEndOfFile;
  std::vector<ByteRange> changed;
  if (in_older && in_newer) {
    std::vector<Extent> rows;
    for (const InodeId source : sources(file)) {
      const std::vector<Extent> some = table.within(source, from, end, limit);
      if (some.size() == limit) end = some.back().end();
      rows.insert(rows.end(), some.begin(), some.end());
    }
    std::ranges::sort(rows, {}, &Extent::offset);
    for (const Extent& row : rows) add_range(changed, row.offset, row.end());
  } else {
    changed.push_back({from, end});
  }

  SearchStep<ByteRange, std::uint64_t> step;
  std::size_t work = 0;
  for (const ByteRange& range : changed) {
    if (work >= limit) end = std::min(end, range.from);
    if (range.from >= end) break;
    const auto read = [&](const TreeView& view, bool has_file) {
      std::vector<Extent> extents;
      if (has_file) extents = view.extents(file, range.from, std::min(range.to, end), limit);
      if (extents.size() == limit) end = extents.back().end();
      work += extents.size();
      return extents;
    };
    const std::vector<Extent> before = read(older, in_older);
    const std::vector<Extent> now = read(newer, in_newer);
    compare_extents(before, now, {range.from, std::min(range.to, end)}, step.found);
  }
  if (end < kEndOfFile) step.next = end;
  return step;
}

}  // namespace regenfs::tree
