#include "fs/tree/tree_view.h"

#include <sys/stat.h>

#include <algorithm>
#include <set>

namespace regenfs::tree {
namespace {

constexpr std::size_t kLeastRows = 16;
constexpr std::size_t kMostRows = 1024;

// Adds the parts of `rows` that fall in `gaps` to `extents`. All three are in order.
void fill_gaps(std::vector<Extent>& extents, const std::vector<ByteRange>& gaps,
               const std::vector<Extent>& rows) {
  const auto old_count = static_cast<std::ptrdiff_t>(extents.size());
  auto gap = gaps.begin();
  for (auto row = rows.begin(); row != rows.end() && gap != gaps.end();) {
    if (row->offset < gap->to && gap->from < row->end()) {
      extents.push_back(row->clipped(gap->from, gap->to));
    }
    if (row->end() <= gap->to) {
      ++row;
    } else {
      ++gap;
    }
  }
  std::ranges::inplace_merge(extents, extents.begin() + old_count, {}, &Extent::offset);
}

}  // namespace

InodeId TreeView::inode_limit() const {
  if (generation_ == kPresent) return kFirstPastInode;
  const Snapshot* snapshot = tree_.history().snapshots().find(generation_);
  return snapshot == nullptr ? 0 : snapshot->inode_limit;
}

std::vector<InodeId> TreeView::sources(InodeId id, std::size_t limit) const {
  if (id >= inode_limit()) return {};
  std::vector<InodeId> found = tree_.history().versions(id, generation_, kPresent, limit);
  found.push_back(id);
  return found;
}

std::optional<Inode> TreeView::inode(InodeId id) const {
  if (generation_ == kPresent) return tree_.inodes().find(id);
  const std::vector<InodeId> first = sources(id, 1);
  if (first.empty()) return std::nullopt;
  std::optional<Inode> row = tree_.inodes().stored(first.front());
  if (!row && first.front() != id) throw_damaged("a snapshot's version of an inode is missing");
  if (!row || row->links == 0) return std::nullopt;
  row->id = id;
  return row;
}

std::optional<Entry> TreeView::entry(InodeId directory, std::string_view name) const {
  if (generation_ == kPresent) return tree_.entries().find(directory, name);
  return entries_named(directory, {std::string(name)}).front();
}

std::vector<std::optional<Entry>> TreeView::entries_named(
    InodeId directory, const std::vector<std::string>& names) const {
  std::vector<std::optional<Entry>> found(names.size());
  if (names.empty()) return found;
  for (const InodeId source : sources(directory)) {
    // Most versions have few names, and one query then answers for all that are wanted.
    std::vector<Entry> rows;
    if (names.size() > 1) rows = tree_.entries().after_name(source, "", kLeastRows);
    if (names.size() == 1 || rows.size() == kLeastRows) {
      for (std::size_t i = 0; i < names.size(); ++i) {
        if (!found[i]) found[i] = tree_.entries().find(source, names[i]);
      }
    }
    for (Entry& row : rows) {
      const auto place = std::ranges::lower_bound(names, row.name);
      if (place == names.end() || *place != row.name) continue;
      std::optional<Entry>& slot = found[static_cast<std::size_t>(place - names.begin())];
      if (!slot) slot = std::move(row);
    }
    if (std::ranges::all_of(found, [](const auto& slot) { return slot.has_value(); })) break;
  }
  const Snapshot* snapshot = tree_.history().snapshots().find(generation_);
  const bool damaged = snapshot != nullptr && snapshot->damaged;
  for (std::optional<Entry>& slot : found) {
    if (slot) slot->parent = directory;
    if (slot && (slot->absent() || (damaged && !leads_to_its_child(*slot)))) slot.reset();
  }
  return found;
}

// A snapshot that has lost rows reads those of later ones instead, which need not fit its own.
bool TreeView::leads_to_its_child(const Entry& entry) const {
  const std::optional<Inode> child = inode(entry.child);
  if (!child || (child->mode & S_IFMT) != entry.type) return false;
  if (S_ISDIR(child->mode)) return child->parent == entry.parent;
  return !S_ISLNK(child->mode) || std::ranges::any_of(sources(child->id), [&](InodeId source) {
    return tree_.inodes().find_link_target(source).has_value();
  });
}

std::vector<Entry> TreeView::entries(const Inode& directory, std::uint64_t after_cookie,
                                     std::size_t limit) const {
  if (generation_ == kPresent)
    return tree_.entries().after_cookie(directory.id, after_cookie, limit);
  const std::vector<InodeId> from = sources(directory.id);
  const std::size_t step = std::clamp(limit, kLeastRows, kMostRows);
  std::vector<Entry> found;
  while (found.size() < limit && after_cookie + 1 < directory.next_cookie) {
    // Any name that a source has up to this cookie may be one of the snapshot's.
    std::uint64_t last_cookie = directory.next_cookie - 1;
    std::vector<Entry> rows;
    for (const InodeId source : from) {
      const std::vector<Entry> some = tree_.entries().after_cookie(source, after_cookie, step);
      if (some.size() == step) last_cookie = std::min(last_cookie, some.back().cookie);
      rows.insert(rows.end(), some.begin(), some.end());
    }
    std::set<std::string> names;
    for (Entry& row : rows) {
      if (row.cookie <= last_cookie) names.insert(std::move(row.name));
    }
    for (auto& named : entries_named(directory.id, {names.begin(), names.end()})) {
      if (named && named->cookie > after_cookie && named->cookie <= last_cookie) {
        found.push_back(*std::move(named));
      }
    }
    after_cookie = last_cookie;
  }
  std::ranges::sort(found, {}, &Entry::cookie);
  found.resize(std::min(found.size(), limit));
  return found;
}

std::optional<std::string> TreeView::name_of(InodeId directory, InodeId child) const {
  if (generation_ == kPresent) return tree_.entries().name_of(directory, child);
  for (const InodeId source : sources(directory)) {
    for (std::string& name : tree_.entries().names_of(source, child)) {
      if (const auto named = entry(directory, name); named && named->child == child) return name;
    }
  }
  return std::nullopt;
}

std::string TreeView::link_target(InodeId id) const {
  for (const InodeId source : sources(id)) {
    if (auto target = tree_.inodes().find_link_target(source)) return *std::move(target);
  }
  throw_damaged("a symbolic link has no target");
}

std::optional<std::string> TreeView::xattr(const Inode& inode, std::string_view name) const {
  if (inode.xattr_name_bytes == 0) return std::nullopt;
  for (const InodeId source : sources(inode.id)) {
    std::optional<std::string> value = tree_.inodes().stored_xattr(source, name);
    if (!is_past(source)) return value;
    // A version's value is empty if the xattr was absent, and otherwise has a byte before it.
    if (value) return value->empty() ? std::nullopt : std::optional(value->substr(1));
  }
  return std::nullopt;
}

std::vector<std::string> TreeView::xattr_names(const Inode& inode) const {
  if (generation_ == kPresent || inode.xattr_name_bytes == 0) {
    return tree_.inodes().xattr_names(inode);
  }
  std::set<std::string> seen;
  for (const InodeId source : sources(inode.id)) {
    for (std::string& name : tree_.inodes().stored_xattr_names(source))
      seen.insert(std::move(name));
  }
  std::erase_if(seen, [&](const std::string& name) { return !xattr(inode, name); });
  return {seen.begin(), seen.end()};
}

std::vector<Extent> TreeView::extents(InodeId file, std::uint64_t from, std::uint64_t to,
                                      std::size_t limit) const {
  if (generation_ == kPresent) return tree_.extents_of(file).within(file, from, to, limit);
  ExtentTable& table = tree_.extents();
  const std::vector<InodeId> layers = sources(file);
  const std::size_t step = std::clamp(limit, kLeastRows, kMostRows);
  std::vector<Extent> found;
  while (from < to && found.size() < limit) {
    std::uint64_t end = to;
    std::vector<Extent> known;
    std::vector<ByteRange> gaps = {{from, end}};
    for (auto layer = layers.begin(); layer != layers.end() && !gaps.empty(); ++layer) {
      const std::vector<Extent> rows =
          table.within(*layer, gaps.front().from, gaps.back().to, step);
      if (rows.empty()) continue;
      if (rows.size() == step) end = rows.back().end();
      fill_gaps(known, gaps, rows);
      gaps = gaps_between(known, from, end);
    }
    for (Extent& extent : known) {
      extent.inode = file;
      if (extent.offset < end && !extent.marks_hole()) found.push_back(extent.clipped(from, end));
    }
    from = end;
  }
  found.resize(std::min(found.size(), limit));
  return found;
}

}  // namespace regenfs::tree
