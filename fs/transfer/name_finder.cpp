#include "fs/transfer/name_finder.h"

#include <sys/stat.h>

#include <algorithm>
#include <unordered_set>
#include <utility>

namespace regenfs::transfer {

using tree::Entry;
using tree::Inode;
using tree::InodeId;

std::optional<Entry> NameFinder::one_name(const Inode& inode) {
  if (S_ISDIR(inode.mode)) return name_of_directory(inode);
  if (inode.parent != 0 && inode.next_cookie >= tree::kFirstCookie) {
    const std::vector<Entry> hinted = version_.entries(inode.parent, inode.next_cookie - 1, 1);
    if (!hinted.empty() && hinted.front().child == inode.id) return hinted.front();
  }
  const std::vector<Entry>& names = search_for(inode.id);
  if (names.empty()) return std::nullopt;
  return names.front();
}

std::optional<Entry> NameFinder::name_of_directory(const Inode& directory) {
  while (!directory_names_.contains(directory.id)) {
    std::uint64_t& cookie = listed_to_cookie_[directory.parent];
    const std::vector<Entry> entries = version_.entries(directory.parent, cookie);
    if (entries.empty()) return std::nullopt;
    cookie = entries.back().cookie;
    for (const Entry& entry : entries) {
      if (S_ISDIR(entry.type)) directory_names_.emplace(entry.child, entry);
    }
  }
  return directory_names_.at(directory.id);
}

const std::vector<Entry>& NameFinder::search_for(InodeId file) {
  if (searched_names_.contains(file)) return searched_names_.at(file);
  const bool first_search = searched_names_.empty();
  searched_names_[file];
  std::unordered_set<InodeId> met = {volume::kRootInode};
  for (std::vector<InodeId> due = {volume::kRootInode}; !due.empty();) {
    const InodeId directory = due.back();
    due.pop_back();
    for (std::vector<Entry> entries = version_.entries(directory, 0); !entries.empty();
         entries = version_.entries(directory, entries.back().cookie)) {
      for (const Entry& entry : entries) {
        if (S_ISDIR(entry.type)) {
          if (met.insert(entry.child).second) due.push_back(entry.child);
        } else if (entry.child == file ||
                   (first_search && std::ranges::binary_search(likely_, entry.child))) {
          searched_names_[entry.child].push_back(entry);
        }
      }
    }
  }
  return searched_names_.at(file);
}

std::optional<std::string> NameFinder::path_of(const Entry& entry) {
  std::vector<const Entry*> steps = {&entry};
  for (InodeId at = entry.parent; at != volume::kRootInode; at = steps.back()->parent) {
    if (!directory_names_.contains(at)) {
      const std::optional<Inode> directory = version_.inode(at);
      if (!directory || !name_of_directory(*directory)) return std::nullopt;
    }
    // Directories of the present tree that move while they are looked at can seem to form a loop.
    if (steps.size() > directory_names_.size()) return std::nullopt;
    steps.push_back(&directory_names_.at(at));
  }
  std::string path;
  for (; !steps.empty(); steps.pop_back()) path += "/" + steps.back()->name;
  return path;
}

std::vector<std::string> NameFinder::paths_of(const Inode& inode) {
  if (inode.id == volume::kRootInode) return {"/"};
  std::vector<Entry> names;
  if (!S_ISDIR(inode.mode) && inode.links > 1) {
    names = search_for(inode.id);
  } else if (std::optional<Entry> only = one_name(inode)) {
    names.push_back(*std::move(only));
  }
  std::vector<std::string> paths;
  for (const Entry& name : names) {
    if (std::optional<std::string> path = path_of(name)) paths.push_back(*std::move(path));
  }
  return paths;
}

}  // namespace regenfs::transfer
