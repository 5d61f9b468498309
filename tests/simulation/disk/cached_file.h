// A file as the page cache sees it, and as the disk holds it.
//
// Invariants:
// - Pages never change once made, so a copy of a file shares them and is cheap.
// - A page that is not in `dirty_` is never touched on the disk by a sync or a power cut. After a
//   failed sync it may still differ from the cached one.
// - In the cache, the bytes of the last page past the file's end are zeros.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "fs/member/part.h"
#include "tests/simulation/disk/random.h"

namespace regenfs::member::simulated {

using Page = std::shared_ptr<const std::array<std::uint8_t, kPageBytes>>;  // Null is a hole.

class CachedFile {
 public:
  std::uint64_t size_bytes() const { return size_bytes_; }
  std::uint64_t allocated_bytes() const { return allocated_pages_ * kPageBytes; }
  // How many bytes of such a write fit if it may allocate `room_bytes` more.
  std::size_t fitting_bytes(std::uint64_t offset, std::size_t bytes,
                            std::uint64_t room_bytes) const;
  const std::vector<Page>& durable_pages() const { return durable_; }

  std::size_t read(std::uint64_t offset, ByteSpan out) const;
  Bytes contents() const;
  void write(std::uint64_t offset, ByteView bytes);
  void resize(std::uint64_t bytes);

  void sync();
  // Writes back some of the changes, torn, and marks them all as clean. Space that the file had not
  // yet written may show one of `stale`, the pages of deleted files.
  void fail_sync(SeededRandom& random, const std::vector<Page>& stale);
  void drop_clean_pages();
  void cut_power(SeededRandom& random, const std::vector<Page>& stale);

  // Replaces bytes on the disk, as no write of the program did.
  void corrupt(std::uint64_t offset, ByteView bytes, bool in_cache_too);

 private:
  void set_cached(std::size_t index, Page page);
  void write_back_some(SeededRandom& random, const std::vector<Page>& stale);

  std::vector<Page> cached_;
  std::vector<Page> durable_;
  std::map<std::size_t, std::vector<Page>> dirty_;  // Each version since the last sync.
  std::uint64_t size_bytes_ = 0;
  std::vector<std::uint64_t> possible_sizes_{0};  // The durable size, then each one since.
  std::uint64_t allocated_pages_ = 0;
};

}  // namespace regenfs::member::simulated
