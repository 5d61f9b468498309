#include "fs/volume/piece_codec.h"

#include <zstd.h>
#include <zstd_errors.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <new>
#include <stdexcept>
#include <string>
#include <utility>

#include "fs/tree/extent.h"

namespace regenfs::volume {
namespace {

constexpr int kWindowLog = std::countr_zero(tree::kMaxPieceBytes);
constexpr std::size_t kLeastSampledBytes = 4096;
constexpr std::size_t kSectorBytes = 512;

// Each read of a piece pays for unpacking it, so a piece must save at least 1/16.
std::size_t most_stored_bytes(std::size_t plain_bytes) {
  return plain_bytes -
         std::min(plain_bytes, std::max<std::size_t>(plain_bytes / 16, tree::Packing::kUnitBytes));
}

std::size_t checked(std::size_t result) {
  if (ZSTD_isError(result) == 0) return result;
  if (ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation) throw std::bad_alloc();
  throw std::logic_error(std::string("zstd: ") + ZSTD_getErrorName(result));
}

bool has_uneven_bytes(ByteView plain) {
  constexpr std::size_t kProbes = 64;
  constexpr std::size_t kProbeBytes = 16;
  constexpr std::size_t kSample = kProbes * kProbeBytes;
  // The pairs of equal bytes in a random sample. A seventh more is six standard deviations away.
  constexpr std::size_t kRandomPairs = kSample * (kSample - 1) / 2 / 256;
  // Keeps the probes from meeting the same field of every record.
  constexpr std::size_t kDrift = 97;
  const std::size_t step = plain.size() / kProbes;
  std::array<std::uint16_t, 256> counts{};
  std::size_t pairs = 0;
  for (std::size_t probe = 0; probe < kProbes; ++probe) {
    const std::size_t at = probe * step + probe * kDrift % (step - kProbeBytes);
    for (const std::uint8_t byte : plain.subspan(at, kProbeBytes)) pairs += counts[byte]++;
  }
  return pairs > kRandomPairs + kRandomPairs / 7;
}

bool repeats_a_sector(ByteView plain) {
  std::array<std::uint32_t, 1024> seen{};
  for (std::size_t at = 0; at + kSectorBytes <= plain.size(); at += kSectorBytes) {
    std::uint64_t start = 0;
    std::memcpy(&start, &plain[at], sizeof start);
    const auto mark = static_cast<std::uint32_t>(start >> 32) | 1;
    if (std::exchange(seen[start % seen.size()], mark) == mark) return true;
  }
  return false;
}

bool unpack_all(ZSTD_DCtx* context, ByteView piece, ZSTD_outBuffer& out) {
  ZSTD_inBuffer in{piece.data(), piece.size(), 0};
  std::size_t unfinished = ZSTD_decompressStream(context, &out, &in);
  if (ZSTD_isError(unfinished) == 0 && unfinished != 0) {
    // Either the piece has no more, or `out` is too small.
    std::uint8_t spare = 0;
    ZSTD_outBuffer beyond{&spare, 1, 0};
    unfinished = ZSTD_decompressStream(context, &beyond, &in);
    if (beyond.pos > 0) return false;
  }
  if (ZSTD_getErrorCode(unfinished) == ZSTD_error_memory_allocation) throw std::bad_alloc();
  return ZSTD_isError(unfinished) == 0 && in.pos == in.size;
}

}  // namespace

void ZstdRelease::operator()(ZSTD_CCtx* context) const { ZSTD_freeCCtx(context); }

void ZstdRelease::operator()(ZSTD_DCtx* context) const { ZSTD_freeDCtx(context); }

bool may_compress(ByteView plain) {
  return plain.size() < kLeastSampledBytes || has_uneven_bytes(plain) || repeats_a_sector(plain);
}

template <typename Context>
std::unique_ptr<Context, ZstdRelease> PieceCodec::borrow(Shelf<Context>& shelf,
                                                         Context* (*make)()) {
  std::unique_ptr<Context, ZstdRelease> context;
  if (const std::lock_guard lock(mutex_); !shelf.empty()) {
    context = std::move(shelf.back());
    shelf.pop_back();
  }
  if (!context) context.reset(make());
  if (!context) throw std::bad_alloc();
  return context;
}

template <typename Context>
void PieceCodec::give_back(Shelf<Context>& shelf, std::unique_ptr<Context, ZstdRelease> context) {
  const std::lock_guard lock(mutex_);
  shelf.push_back(std::move(context));
}

ByteView PieceCodec::compress(int level, ByteView plain, ByteSpan room) {
  const std::size_t most_bytes = most_stored_bytes(plain.size());
  if (most_bytes == 0) return {};
  auto context = borrow(compressors_, ZSTD_createCCtx);
  const std::size_t result =
      ZSTD_compressCCtx(context.get(), room.data(), room.size(), plain.data(), plain.size(), level);
  give_back(compressors_, std::move(context));
  if (ZSTD_getErrorCode(result) == ZSTD_error_dstSize_tooSmall || checked(result) > most_bytes) {
    return {};
  }
  return room.first(result);
}

std::optional<std::size_t> PieceCodec::unpack(ByteView piece, ByteSpan out) {
  if (piece.size() < 4 || ByteReader(piece).u32() != ZSTD_MAGICNUMBER) return std::nullopt;
  const std::uint64_t stated_bytes = ZSTD_getFrameContentSize(piece.data(), piece.size());
  const bool is_stated = stated_bytes != ZSTD_CONTENTSIZE_UNKNOWN;
  if (is_stated && stated_bytes > out.size()) return std::nullopt;

  auto context = borrow(unpackers_, ZSTD_createDCtx);
  checked(ZSTD_DCtx_reset(context.get(), ZSTD_reset_session_only));
  checked(ZSTD_DCtx_setParameter(context.get(), ZSTD_d_windowLogMax, kWindowLog));
  ZSTD_outBuffer filled{out.data(), out.size(), 0};
  const bool sound = unpack_all(context.get(), piece, filled);
  give_back(unpackers_, std::move(context));
  if (!sound || (is_stated && filled.pos != stated_bytes)) return std::nullopt;
  return filled.pos;
}

void GrowingPiece::start(int level) {
  if (!context_) context_.reset(ZSTD_createCCtx());
  if (!context_) throw std::bad_alloc();
  checked(ZSTD_CCtx_reset(context_.get(), ZSTD_reset_session_only));
  checked(ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_compressionLevel, level));
  // The length only chooses the window and the tables. It is not written, and need not be reached.
  checked(ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_contentSizeFlag, 0));
  checked(ZSTD_CCtx_setPledgedSrcSize(context_.get(), tree::kMaxPieceBytes));
  step_.resize(tree::kMaxPieceBytes);
  plain_bytes_ = stored_bytes_ = 0;
}

ByteView GrowingPiece::grow(ByteView plain) {
  ZSTD_inBuffer in{plain.data(), plain.size(), 0};
  ZSTD_outBuffer out{step_.data(), step_.size(), 0};
  const std::size_t unflushed =
      checked(ZSTD_compressStream2(context_.get(), &out, &in, ZSTD_e_flush));
  if (unflushed > 0 || in.pos < in.size ||
      stored_bytes_ + out.pos > most_stored_bytes(plain_bytes_ + plain.size())) {
    return {};
  }
  plain_bytes_ += plain.size();
  stored_bytes_ += out.pos;
  return ByteView(step_).first(out.pos);
}

}  // namespace regenfs::volume
