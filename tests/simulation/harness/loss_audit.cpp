#include "tests/simulation/harness/loss_audit.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <map>
#include <optional>

#include "fs/tree/format.h"

namespace regenfs::simulation {
namespace {

using salvage::LossKind;

struct FoundFile {
  volume::Attributes attributes;
  Bytes data;
  std::vector<bool> unreadable;  // For each byte; empty if all can be read.
  std::string note;

  bool equals(const Node& node) const {
    return attributes.inode == node.identity && attributes.mode == node.mode &&
           unreadable.empty() && data == *node.data && note == node.note;
  }
};

// A failed read is split a few times, since a read of a lost byte costs an exception.
void read_range(volume::Volume& volume, FoundFile& file, std::size_t from, std::size_t bytes) {
  constexpr std::size_t kLeastBytes = 2048;
  const ByteSpan out = ByteSpan(file.data).subspan(from, bytes);
  if (tree::unless_lost([&] { volume.read(file.attributes.inode, from, out); })) return;
  if (bytes > kLeastBytes) {
    read_range(volume, file, from, bytes / 2);
    return read_range(volume, file, from + bytes / 2, bytes - bytes / 2);
  }
  file.unreadable.resize(file.data.size());
  std::fill_n(file.unreadable.begin() + static_cast<std::ptrdiff_t>(from), bytes, true);
}

FoundFile read_found(volume::Volume& volume, volume::InodeId inode) {
  FoundFile file{volume.attributes(inode)};
  if (S_ISREG(file.attributes.mode)) {
    file.data.resize(file.attributes.size_bytes);
    read_range(volume, file, 0, file.data.size());
  } else if (S_ISLNK(file.attributes.mode)) {
    const std::string target = volume.read_link(inode);
    file.data.assign(target.begin(), target.end());
  }
  file.note = volume.get_xattr(inode, kNoteName).value_or("");
  return file;
}

class Auditor {
 public:
  Auditor(const GrownTree& history, const Files& expected, const salvage::SalvageReport& report)
      : history_(history), expected_(expected) {
    for (const salvage::Loss& loss : report.losses) {
      kinds_[loss.path == "/" ? "" : loss.path].insert(loss.kind);
    }
    for (const auto& [path, node] : expected) by_inode_[node.identity] = &node;
  }

  LossAudit run(volume::Volume& volume) {
    std::set<std::string> found_paths;
    for_each_path(volume, [&](const std::string& path, volume::InodeId inode) {
      if (path == "/lost+found" || path.starts_with("/lost+found/salvage-")) return;
      if (judge(path, read_found(volume, inode))) found_paths.insert(path);
    });
    for (const auto& [path, node] : expected_) {
      if (found_paths.contains(path)) continue;
      audit_.differing.insert(path);
      if (!has(path, LossKind::kRemoved) && !has_above(parent_of(path), LossKind::kEntriesLost)) {
        object(path, "is missing, and that is not reported");
      }
    }
    return std::move(audit_);
  }

 private:
  bool has(const std::string& path, LossKind kind) const {
    const auto found = kinds_.find(path);
    return found != kinds_.end() && found->second.contains(kind);
  }

  bool has_above(std::string path, LossKind kind) const {
    while (!has(path, kind) && !path.empty()) path = parent_of(path);
    return has(path, kind);
  }

  void object(const std::string& path, const std::string& why) {
    if (audit_.violation.empty()) audit_.violation = path + " " + why;
  }

  // Returns whether the model has this file at this path.
  bool judge(const std::string& path, const FoundFile& file) {
    const auto at_path = expected_.find(path);
    const bool in_place =
        at_path != expected_.end() && at_path->second.identity == file.attributes.inode;
    if (!in_place && !has_above(path, LossKind::kNameOlder) &&
        !has_above(path, LossKind::kNameLost)) {
      object(path, "should not be there, and that is not reported");
    }
    if (in_place && !file.equals(at_path->second)) audit_.differing.insert(path);
    if (in_place && kinds_.contains(path) && kinds_.at(path) != std::set{LossKind::kEntriesLost}) {
      audit_.named.insert(path);
    }
    if (!file.unreadable.empty() && !has(path, LossKind::kDataLost)) {
      object(path, "has bytes that cannot be read, and that is not reported");
    }
    const auto known = by_inode_.find(file.attributes.inode);
    const Node* node = known == by_inode_.end() ? nullptr : known->second;
    if (!has(path, LossKind::kAttributes) &&
        (node == nullptr || node->mode != file.attributes.mode || node->note != file.note ||
         node->data->size() != file.data.size())) {
      object(path, "has other attributes, and that is not reported");
    }
    judge_bytes(path, file, node);
    return in_place;
  }

  void judge_bytes(const std::string& path, const FoundFile& file, const Node* node) {
    if (node != nullptr && file.unreadable.empty() && file.data == *node->data) return;
    const bool may_be_older = has(path, LossKind::kDataOlder) || node == nullptr;
    for (std::size_t at = 0; at < file.data.size(); ++at) {
      const auto agrees = [&](const std::shared_ptr<const Bytes>& version) {
        return at < version->size() && (*version)[at] == file.data[at];
      };
      if ((!file.unreadable.empty() && file.unreadable[at]) || (node && agrees(node->data)))
        continue;
      if (may_be_older &&
          std::ranges::any_of(history_.versions_of(file.attributes.inode), agrees)) {
        continue;
      }
      return object(path, fmt::format("gives a wrong byte at offset {}", at));
    }
  }

  const GrownTree& history_;
  const Files& expected_;
  std::map<std::string, std::set<LossKind>> kinds_;  // By path; the root's is empty.
  std::map<volume::InodeId, const Node*> by_inode_;
  LossAudit audit_;
};

}  // namespace

LossAudit audit_losses(const GrownTree& history, const Files& expected, volume::Volume& volume,
                       const salvage::SalvageReport& report) {
  return Auditor(history, expected, report).run(volume);
}

std::set<std::string> intact_paths(const Files& expected, volume::Volume& volume) {
  std::set<std::string> intact;
  std::map<std::string, volume::InodeId> directories = {{"", volume::kRootInode}};
  for (const auto& item : expected) {
    const auto parent = directories.find(parent_of(item.first));
    if (parent == directories.end()) continue;
    tree::unless_lost([&] {
      const auto& [path, node] = item;
      const std::optional<volume::Attributes> found = volume.lookup(parent->second, name_of(path));
      if (!found) return;
      if (S_ISDIR(found->mode)) directories.emplace(path, found->inode);
      volume.list_xattrs(found->inode);
      if (read_found(volume, found->inode).equals(node)) intact.insert(path);
    });
  }
  return intact;
}

}  // namespace regenfs::simulation
