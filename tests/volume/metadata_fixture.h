// A volume whose pages, nodes and copies can be found and lost one by one.
#pragma once

#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <vector>

#include "fs/tree/page_file.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {

class MetadataTest : public VolumeTest {
 protected:
  using VolumeTest::VolumeTest;

  struct StoredPiece {
    tree::MetadataId id;
    store::Address original;
    store::Address copy;  // The segment is 0 if there is none.
  };

  // The pages and nodes of the last commit.
  std::vector<StoredPiece> stored() {
    tree::PageFile pages(log, tree::decode_root(log.root()));
    std::vector<StoredPiece> pieces;
    for (const tree::Original& original : pages.map().stored_at([](auto) { return true; })) {
      pieces.push_back({original.id, original.address, pages.copies().copy_of(original)});
    }
    return pieces;
  }
  StoredPiece stored(tree::MetadataId id) {
    const std::vector<StoredPiece> pieces = stored();
    return pieces.at(
        static_cast<std::size_t>(std::ranges::find(pieces, id, &StoredPiece::id) - pieces.begin()));
  }

  // Whether each page and node has a copy in another segment, and none of the two is lost.
  testing::AssertionResult all_copied() {
    for (const auto& [id, original, copy] : stored()) {
      if (copy.segment == 0 || copy.segment == original.segment || lost_.contains(original) ||
          lost_.contains(copy)) {
        return testing::AssertionFailure()
               << "piece " << id.index << " of kind " << static_cast<int>(id.kind) << " is alone";
      }
    }
    if (!log.last_commit_has_twin()) return testing::AssertionFailure() << "the commit is alone";
    return testing::AssertionSuccess();
  }

  // Reads that start at the address fail from now on.
  void lose(store::Address address) {
    lost_.insert(address);
    log.fail_reads([lost = lost_](store::Piece piece) { return lost.contains(piece.address); });
  }
  void lose_both(const StoredPiece& piece) {
    lose(piece.original);
    lose(piece.copy);
  }
  void regain_all() {
    lost_.clear();
    log.before_read({});
  }

  // The last page that `action` reads.
  StoredPiece last_page_read_by(const std::function<void()>& action) {
    const std::vector<StoredPiece> pieces = stored();
    StoredPiece last;
    log.before_read([&](store::Piece piece) {
      const auto found = std::ranges::find(pieces, piece.address, &StoredPiece::original);
      if (found != pieces.end() && found->id.kind == tree::MetadataId::Kind::kPage) last = *found;
    });
    action();
    log.before_read({});
    return last;
  }

  // Closes the volume, and commits its root as a release without copies would.
  void drop_copies() {
    volume->close();
    volume.reset();
    log.set_copy_index({});
    log.begin_commit(log.root(), {});
    log.finish_commit();
    log.crash();
  }

  // Long names make many pages of few files. File i holds its own name.
  static std::string long_name(int i) { return std::to_string(i) + std::string(200, 'n'); }
  void make_files(int from, int to) {
    for (int i = from; i < to; ++i) make_file(long_name(i), long_name(i));
  }
  void expect_files(int count) {
    ASSERT_EQ(std::ssize(names()), count);
    for (int i = 0; i < count; ++i) {
      ASSERT_EQ(contents(volume->resolve(long_name(i)).value().inode), long_name(i));
    }
  }

 private:
  std::set<store::Address> lost_;
};

}  // namespace regenfs::volume
