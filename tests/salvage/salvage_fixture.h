// A tree on a log in memory, of which chosen pages and bytes can be made unreadable.
#pragma once

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "fs/salvage/log/lost_places.h"
#include "fs/salvage/pages/commit_pages.h"
#include "fs/salvage/tree_salvage.h"
#include "fs/volume/volume.h"
#include "tests/support/memory_log.h"

namespace regenfs::salvage {

using Strings = std::vector<std::string>;

class SalvageFixture : public testing::Test {
 protected:
  explicit SalvageFixture(test::MemoryLogSizes sizes = {}) : log(sizes) { open(); }

  void open() { files.emplace(log, volume::VolumeOptions{.background = false}); }
  void close() {
    files->close();
    files.reset();
    log.crash();
  }

  volume::InodeId make_file(const std::string& name, const std::string& contents,
                            volume::InodeId directory = volume::kRootInode) {
    const volume::InodeId file = files->create(directory, name, {.mode = S_IFREG | 0644}).inode;
    write(file, 0, contents);
    return file;
  }
  volume::InodeId make_directory(const std::string& name, std::uint32_t permissions = 0755) {
    return files->create(volume::kRootInode, name, {.mode = S_IFDIR | permissions}).inode;
  }
  void write(volume::InodeId file, std::uint64_t offset, const std::string& bytes) {
    files->write(file, offset, {reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
  }
  // Gives nothing if the bytes are lost.
  std::optional<std::string> read(volume::InodeId file, std::uint64_t offset, std::size_t bytes) {
    std::string out(bytes, '?');
    const ByteSpan span(reinterpret_cast<std::uint8_t*>(out.data()), bytes);
    if (!tree::unless_lost([&] { out.resize(files->read(file, offset, span)); })) return {};
    return out;
  }
  std::optional<std::string> contents(const std::string& path) {
    const volume::Attributes file = files->resolve(path).value();
    return read(file.inode, 0, file.size_bytes);
  }

  store::EarlierCommit last_commit() { return {log.root(), log.copy_index()}; }

  // The pages of a B-tree, each before its children.
  std::vector<PageNumber> pages_of(Btree btree) {
    FailedReads failed;
    CommitPages pages(log, last_commit(), failed);
    std::vector<PageNumber> found = {root_page_of(btree)};
    for (std::size_t next = 0; next < found.size(); ++next) {
      const LoadedBtreePage page = pages.load(btree, found[next]).value();
      if (page.leaf) continue;
      for (const BtreeCell& cell : page.cells) found.push_back(cell.child);
      found.push_back(page.last_child);
    }
    return found;
  }

  // Loses the pages with their copies, once start_failing() is called.
  void doom_pages(const std::vector<PageNumber>& numbers) {
    tree::PageFile pages(log, tree::decode_root(log.root()));
    for (const PageNumber number : numbers) {
      const store::Address address = pages.map().find(number - 1);
      const store::Address copy =
          pages.copies().copy_of({{tree::MetadataId::Kind::kPage, number - 1}, address});
      lost.push_back({address, tree::kPageBytes});
      if (copy.segment != 0) lost.push_back({copy, tree::kPageBytes});
    }
  }

  void start_failing() {
    log.fail_reads([places = LostPlaces(log, lost)](store::Piece piece) {
      return places.has_segment(piece.address.segment) && !places.within(piece).empty();
    });
  }

  // Salvages the closed volume, opens it, and checks it.
  TreeSalvageOutcome salvage_and_open() {
    start_failing();
    TreeSalvageOutcome outcome = salvage_tree(log, {.lost = lost});
    log.crash();
    open();
    EXPECT_EQ(files->check(), Strings{});
    return outcome;
  }

  test::MemoryLog log;
  std::optional<volume::Volume> files;
  std::vector<store::Piece> lost;
};

}  // namespace regenfs::salvage
