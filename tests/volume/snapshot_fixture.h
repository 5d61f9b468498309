// A volume with snapshots, and all that can be seen of a tree as text.
#pragma once

#include <fmt/format.h>

#include <map>
#include <string>

#include "fs/volume/snapshots.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {

using TreeText = std::map<std::string, std::string>;  // By path.

class SnapshotTest : public VolumeTest {
 protected:
  using VolumeTest::VolumeTest;

  Snapshots snapshots() { return volume->snapshots(); }
  InodeId at(const std::string& path) {
    const std::optional<Attributes> found = volume->resolve(path);
    if (!found) throw VolumeError(std::errc::no_such_file_or_directory, path + " is missing");
    return found->inode;
  }
  InodeId in(const std::string& snapshot, const std::string& path = "") {
    return at("/.regenfs/snapshots/" + snapshot + "/" + path);
  }

  TreeText text_of(InodeId root) {
    TreeText text;
    describe(root, "", text);
    return text;
  }

 private:
  void describe(InodeId inode, const std::string& path, TreeText& text) {
    const Attributes a = volume->attributes(inode);
    std::string& line = text[path];
    line =
        fmt::format("inode {} mode {:o} links {} owner {}:{} device {} size {}/{} times {} {} {}",
                    tree::original_of(inode), a.mode, a.links, a.uid, a.gid, a.device, a.size_bytes,
                    a.allocated_bytes, a.accessed.seconds, a.modified.seconds, a.changed.seconds);
    line += fmt::format(" born {} flags {}", a.born.seconds, a.flags);
    for (const std::string& name : volume->list_xattrs(inode)) {
      line += fmt::format(" {}={:x}", name,
                          std::hash<std::optional<std::string>>()(volume->get_xattr(inode, name)));
    }
    if (S_ISLNK(a.mode)) line += " to " + volume->read_link(inode);
    if (S_ISREG(a.mode)) {
      line += fmt::format(" bytes {:x}", std::hash<std::string>()(contents(inode)));
      for (auto data = volume->seek_data(inode, 0); data;) {
        const std::uint64_t hole = volume->seek_hole(inode, *data).value_or(0);
        line += fmt::format(" {}-{}", *data, hole);
        data = volume->seek_data(inode, hole);
      }
    }
    if (!S_ISDIR(a.mode)) return;
    for (const DirectoryEntry& entry : volume->list(inode)) {
      line += fmt::format(" {}@{}", entry.name, entry.cookie);
      EXPECT_EQ(volume->lookup(inode, entry.name).value_or(Attributes{}).inode, entry.inode);
      if (S_ISDIR(entry.type)) {
        EXPECT_EQ(volume->lookup(entry.inode, "..").value_or(Attributes{}).inode, inode);
      }
      describe(entry.inode, path + "/" + entry.name, text);
    }
  }
};

}  // namespace regenfs::volume
