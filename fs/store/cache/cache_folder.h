// A local folder of checksummed blocks, which drops those unused for longest to stay within a size.
// docs/cache.md describes its files. Safe to share between threads, if one makes all the changes.
//
// Nothing in the folder is trusted or synced, and no method throws for the folder's sake. A block
// that is absent, torn, damaged or out of place just is not found.
#pragma once

#include <cstdint>
#include <ctime>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "fs/member/descriptor.h"
#include "fs/store/interface/log.h"
#include "fs/store/interface/status.h"

namespace regenfs::store {

// Consecutive blocks of a segment.
struct CacheBlocks {
  SegmentId segment = 0;
  std::uint64_t first = 0;
  std::size_t count = 0;
  std::uint64_t salt = 0;  // A block is found only with the salt that it was written with.
};

class CacheFolder {
 public:
  static constexpr std::size_t kBlockBytes = 4096;

  // Does no I/O. The folder is `name` within `parent`.
  CacheFolder(std::string parent, std::string name, std::uint64_t max_bytes);

  // These change the folder. The first two come before the others, in this order.
  void open();
  // Counts the files that are there, and deletes those of other segments than `live`, which
  // ascends.
  void take_stock(const std::vector<SegmentId>& live);
  void write(const CacheBlocks& blocks, ByteView bytes);
  void forget(SegmentId segment);

  // False if none of the blocks is there. Does no I/O.
  bool may_hold(const CacheBlocks& blocks) const;
  // Says which blocks it has put in `out`, intact. With an empty `out`, which ones are likely to
  // be.
  std::vector<bool> read(const CacheBlocks& blocks, ByteSpan out);

  // Without the hits and misses. Does no I/O.
  CacheStatus status() const;

 private:
  // A file, which holds a fixed range of a segment's blocks.
  struct Window {
    SegmentId segment = 0;
    std::uint64_t first = 0;

    auto operator<=>(const Window&) const = default;
  };

  struct Usage {
    Window window;
    std::uint64_t bytes = 0;
    std::time_t stamp = 0;  // The file's modification time, which tells the next mount its age.
  };

  using Directory = std::shared_ptr<const member::Descriptor>;

  Directory directory() const;
  Directory open_directory();
  std::string file_name(Window window) const;
  // Calls `step` with each window, the blocks within it, and how many blocks come before those.
  template <typename Step>
  void for_each_window(const CacheBlocks& blocks, const Step& step) const;
  std::uint64_t data_offset(Window window, std::uint64_t block) const;

  void write_window(Window window, const CacheBlocks& blocks, ByteView bytes);
  std::uint64_t room(const member::Descriptor& folder) const;
  void shrink_to(std::uint64_t bytes);
  void remove(Window window);
  void note_size(const Usage& usage);
  // Returns whether the file's time is due to be renewed.
  bool note_use(Window window);
  void note_problem(const std::string& problem);

  const std::string parent_;
  const std::string name_;
  const std::uint64_t max_bytes_;
  const std::uint64_t window_blocks_;

  mutable std::mutex mutex_;  // Never held during I/O.
  Directory directory_;
  bool counted_ = false;
  std::list<Usage> by_age_;  // The last used first.
  std::map<Window, std::list<Usage>::iterator> windows_;
  std::uint64_t used_bytes_ = 0;
  std::uint64_t bad_blocks_ = 0;
  std::string problem_;
};

}  // namespace regenfs::store
