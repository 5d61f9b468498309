// Reads the bytes that extents stand for, and unpacks those that are compressed. Safe to share
// between threads. Call it without the volume's lock.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/extent.h"
#include "fs/util/buffer.h"
#include "fs/volume/piece_codec.h"

namespace regenfs::volume {

class ExtentReader {
 public:
  explicit ExtentReader(store::Log& log) : log_(log) {}

  // Fills `out`, which stands for the file from `offset` on, and covers all `extents`. They are in
  // order, and what they leave out is zeros. Throws as Log::read() does, and kUnreadable for a lost
  // extent or a piece that does not unpack to its stated length.
  void read(std::span<const tree::Extent> extents, std::uint64_t offset, ByteSpan out);
  // Hints that the extents will be read soon.
  void prefetch(std::span<const tree::Extent> extents);

  // The pieces of `extents` that pass the log's checksums, but do not unpack to their stated
  // length. `checked` hears of the stored bytes as it goes, and returns false to stop.
  std::vector<store::Piece> find_bad_pieces(std::span<const tree::Extent> extents,
                                            const std::function<bool(std::uint64_t)>& checked);

 private:
  struct Unpacked {
    store::Piece piece;
    std::shared_ptr<Buffer> buffer;
    ByteSpan plain;
  };
  // A piece to unpack, and the extents that it serves.
  struct Job {
    tree::Extent longest;
    std::vector<tree::Extent> extents;
    Unpacked unpacked;
    bool sound = false;
  };

  static std::vector<Job> jobs_for(std::vector<tree::Extent> extents);
  // Each job has the room for its result in `unpacked.plain`.
  void run(std::span<Job> jobs);
  void give_room(Job& job);
  bool recall(Job& job);
  void remember(const Unpacked& unpacked);

  store::Log& log_;
  PieceCodec codec_;
  BufferPool buffers_{std::size_t{4} << 20};
  std::mutex mutex_;
  std::deque<Unpacked> recent_;  // Pieces that were read only in part, the latest first.
};

}  // namespace regenfs::volume
