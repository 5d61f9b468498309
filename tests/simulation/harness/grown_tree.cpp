#include "tests/simulation/harness/grown_tree.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>

namespace regenfs::simulation {

std::string GrownTree::new_path(SeededRandom& random) {
  // Long names fill the pages of the entries with few files.
  return fmt::format("{}/n{}-{}-{}", random.pick(directories_), random.below(1000), names_made_++,
                     std::string(random.below(random.one_in(3) ? 200 : 20), 'x'));
}

std::string GrownTree::create(volume::Volume& volume, SeededRandom& random,
                              const volume::NewInode& inode) {
  std::string path = new_path(random);
  const volume::InodeId id =
      volume.create(inode_at(volume, parent_of(path)), name_of(path), inode).inode;
  files_[path] = {inode.mode, id,
                  std::make_shared<Bytes>(inode.link_target.begin(), inode.link_target.end())};
  versions_[id].push_back(files_[path].data);
  return path;
}

void GrownTree::write(volume::Volume& volume, const std::string& path, std::uint64_t offset,
                      ByteView bytes) {
  Node& node = files_.at(path);
  volume.write(node.identity, offset, bytes);
  const auto data = std::make_shared<Bytes>(*node.data);
  data->resize(std::max(data->size(), offset + bytes.size()));
  std::ranges::copy(bytes, data->data() + offset);
  versions_[node.identity].push_back(node.data = data);
}

void GrownTree::add_file(volume::Volume& volume, SeededRandom& random, std::size_t bytes) {
  regular_files_.push_back(create(volume, random, {.mode = S_IFREG | 0640}));
  if (bytes > 0) write(volume, regular_files_.back(), 0, random.bytes(bytes));
}

void GrownTree::remove(volume::Volume& volume, const std::string& path) {
  volume.unlink(inode_at(volume, parent_of(path)), name_of(path));
  files_.erase(path);
  std::erase(regular_files_, path);
}

void GrownTree::rename(volume::Volume& volume, const std::string& from, const std::string& to) {
  volume.rename(inode_at(volume, parent_of(from)), name_of(from), inode_at(volume, parent_of(to)),
                name_of(to));
  std::vector<std::string> moved = {from};
  for (auto item = files_.lower_bound(from + '/');
       item != files_.end() && item->first.starts_with(from + '/'); ++item) {
    moved.push_back(item->first);
  }
  for (const std::string& path : moved) {
    const std::string new_name = to + path.substr(from.size());
    files_[new_name] = files_.extract(path).mapped();
    std::ranges::replace(regular_files_, path, new_name);
    std::ranges::replace(directories_, path, new_name);
  }
}

void GrownTree::change_small_tree(volume::Volume& volume, SeededRandom& random) {
  FileChange change = random_change(small_tree_, random);
  change.apply(volume);
  for (const auto& [path, node] : small_tree_) files_.erase(path);
  small_tree_ = std::move(change.after);
  for (const auto& [path, node] : small_tree_) {
    Node& copy = files_[path] = node;
    copy.identity = inode_at(volume, path);
    auto& versions = versions_[copy.identity];
    if (versions.empty() || versions.back() != copy.data) versions.push_back(copy.data);
  }
}

void GrownTree::change(volume::Volume& volume, SeededRandom& random) {
  const std::uint64_t dice = random.below(100);
  if (dice < 50 || regular_files_.empty()) return add_file(volume, random, random.below(600));
  const std::string path = random.pick(regular_files_);
  if (dice < 55) {
    directories_.push_back(create(volume, random, {.mode = S_IFDIR | 0750}));
  } else if (dice < 59) {
    const std::string target(random.between(1, random.one_in(8) ? 4095 : 300), 't');
    create(volume, random, {.mode = S_IFLNK | 0777, .link_target = target});
  } else if (dice < 76) {
    // It may overwrite, append, or leave a hole.
    write(volume, path, random.below(files_.at(path).data->size() + 500),
          random.bytes(random.between(1, 300)));
  } else if (dice < 81) {
    const Bytes bytes = random.bytes(random.between(1, random.one_in(4) ? 6000 : 400));
    const std::string note(bytes.begin(), bytes.end());
    volume.set_xattr(files_.at(path).identity, kNoteName, note);
    files_.at(path).note = note;
  } else if (dice < 89) {
    remove(volume, path);
  } else if (dice < 93) {
    const std::string from = random.one_in(3) ? random.pick(directories_) : path;
    const std::string to = new_path(random);
    if (!to.starts_with(from + '/')) rename(volume, from, to);
  } else {
    change_small_tree(volume, random);
  }
}

}  // namespace regenfs::simulation
