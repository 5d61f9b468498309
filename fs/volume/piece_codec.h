// Compresses and unpacks single pieces with zstd. docs/format-compression.md has the bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/util/bytes.h"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace regenfs::volume {

struct ZstdRelease {
  void operator()(ZSTD_CCtx_s* context) const;
  void operator()(ZSTD_DCtx_s* context) const;
};

// Looks at a sample of the bytes, which takes about a microsecond. It is false for what looks
// random and repeats no sector.
bool may_compress(ByteView plain);

// Safe to share between threads.
class PieceCodec {
 public:
  // Returns the start of `room`, which is as large as `plain`. Empty if too little is saved.
  ByteView compress(int level, ByteView plain, ByteSpan room);
  // Returns the unpacked length. Nothing if the piece is malformed, or `out` is too small for it.
  // The piece has no say in how much memory is used.
  std::optional<std::size_t> unpack(ByteView piece, ByteSpan out);

 private:
  template <typename Context>
  using Shelf = std::vector<std::unique_ptr<Context, ZstdRelease>>;
  template <typename Context>
  std::unique_ptr<Context, ZstdRelease> borrow(Shelf<Context>& shelf, Context* (*make)());
  template <typename Context>
  void give_back(Shelf<Context>& shelf, std::unique_ptr<Context, ZstdRelease> context);

  std::mutex mutex_;
  Shelf<ZSTD_CCtx_s> compressors_;
  Shelf<ZSTD_DCtx_s> unpackers_;
};

// Makes a piece in several steps, each of which gains from the bytes of the earlier ones. The piece
// can be unpacked after any step. Not thread-safe.
class GrowingPiece {
 public:
  void start(int level);
  // Returns the bytes to add to the piece, which last until the next call. Empty if the piece as a
  // whole would save too little, and it then cannot grow any more.
  ByteView grow(ByteView plain);

  std::size_t plain_bytes() const { return plain_bytes_; }
  std::size_t stored_bytes() const { return stored_bytes_; }

 private:
  std::unique_ptr<ZSTD_CCtx_s, ZstdRelease> context_;
  std::vector<std::uint8_t> step_;
  std::size_t plain_bytes_ = 0;
  std::size_t stored_bytes_ = 0;
};

}  // namespace regenfs::volume
