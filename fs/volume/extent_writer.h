// Turns the bytes of a write into extents in the log, compressed if that is on and pays. Safe to
// share between threads. Call it without the volume's lock, in a LooseAppends::Scope.
//
// No piece crosses a multiple of kMaxPieceBytes in its file. Nothing waits in memory: a run of
// small writes makes one piece by adding to its end, for as long as nothing else is appended.
#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"
#include "fs/tree/extent.h"
#include "fs/util/buffer.h"
#include "fs/volume/piece_codec.h"

namespace regenfs::volume {

// Appends bytes as they are, and adds their extents to `extents`.
void append_plain(store::Log& log, tree::InodeId file, std::uint64_t offset, ByteView bytes,
                  std::vector<tree::Extent>& extents,
                  tree::ExtentForm form = tree::ExtentForm::kPlain);

class ExtentWriter {
 public:
  ExtentWriter(store::Log& log, int level)
      : log_(log),
        level_(level),
        feature_noted_(log.uses_reader_feature(store::kCompressionFeature)) {}

  // zstd's level, or 0 for no compression.
  int level() const { return level_; }
  void set_level(int level) { level_ = level; }
  // Whether any extent of the volume may be compressed, or wait to be.
  bool has_compressed() const { return feature_noted_; }

  struct Appended {
    std::vector<tree::Extent> extents;
    // Kept until the extents are in the tree, so that the steps of a piece get there in order.
    std::unique_lock<std::mutex> run_lock;
  };
  Appended append(tree::InodeId file, std::uint64_t offset, ByteView bytes);

  // Appends a finished piece, which unpacks to `plain_bytes`.
  tree::Extent append_piece(tree::InodeId file, std::uint64_t offset, std::uint64_t plain_bytes,
                            ByteView piece);

  PieceCodec& codec() { return codec_; }

 private:
  // The part of a write that falls into one piece's range of the file.
  struct Chunk {
    std::uint64_t offset = 0;
    ByteView plain;
    ByteSpan room;
  };
  // The latest writes, if they followed each other in one file.
  struct Run {
    tree::InodeId file = 0;
    std::uint64_t end = 0;
    int level = 0;
    bool last_was_large = false;
    std::optional<store::Address> address;  // Of `piece`, while it may grow.
    GrowingPiece piece;
  };

  void append_apart(tree::InodeId file, std::span<const Chunk> chunks, int level,
                    std::vector<tree::Extent>& extents);
  bool start_piece(const Chunk& chunk, std::vector<tree::Extent>& extents);
  bool grow_piece(const Chunk& chunk, std::vector<tree::Extent>& extents);
  void use_feature();

  store::Log& log_;
  std::atomic<int> level_;
  std::atomic<bool> feature_noted_;
  PieceCodec codec_;
  BufferPool buffers_{std::size_t{4} << 20};
  std::mutex run_mutex_;
  Run run_;
};

}  // namespace regenfs::volume
