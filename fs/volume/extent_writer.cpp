#include "fs/volume/extent_writer.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "fs/tree/format.h"
#include "fs/util/all_cores.h"

namespace regenfs::volume {
namespace {

using tree::Extent;
using tree::ExtentForm;
using tree::InodeId;
using tree::kMaxPieceBytes;

static_assert(kMaxPieceBytes <= store::Log::kMaxWholeBytes);

// A piece that grows in smaller steps is much larger than it could be, and slow to unpack.
constexpr std::size_t kLeastStepBytes = 4096;
// Smaller writes are left for collection to compress, unless they may be a whole file.
constexpr std::size_t kLeastTriedBytes = 1024;
// A program that writes a file through a buffer starts with a multiple of this.
constexpr std::size_t kBufferUnitBytes = 512;

}  // namespace

ExtentWriter::Appended ExtentWriter::append(InodeId file, std::uint64_t offset, ByteView bytes) {
  Appended appended;
  const int level = level_;
  if (level == 0) {
    append_plain(log_, file, offset, bytes, appended.extents);
    return appended;
  }
  const std::shared_ptr<Buffer> room = buffers_.take(std::bit_ceil(bytes.size()));
  std::vector<Chunk> chunks;
  for (std::size_t done = 0; done < bytes.size(); done += chunks.back().plain.size()) {
    const std::size_t size = std::min<std::uint64_t>(
        bytes.size() - done, kMaxPieceBytes - (offset + done) % kMaxPieceBytes);
    chunks.push_back({offset + done, bytes.subspan(done, size), room->span(done, size)});
  }
  std::span<const Chunk> rest = chunks;
  const std::uint64_t end = offset + bytes.size();
  if (offset % kMaxPieceBytes != 0 || end % kMaxPieceBytes != 0) {
    appended.run_lock = std::unique_lock(run_mutex_, std::try_to_lock);
  }
  if (!appended.run_lock) {
    append_apart(file, rest, level, appended.extents);
    return appended;
  }

  const bool follows = run_.file == file && run_.end == offset && run_.level == level;
  if (!follows || offset % kMaxPieceBytes == 0) run_.address.reset();
  // The kernel splits a write that starts within a page, so one small step does not end a piece.
  const bool large = bytes.size() >= kLeastStepBytes;
  const bool after_large = std::exchange(run_.last_was_large, large) && follows;
  run_.file = file;
  run_.end = end;
  run_.level = level;
  if (run_.address && grow_piece(rest.front(), appended.extents)) rest = rest.subspan(1);
  const bool may_go_on =
      (large || after_large) && end % kMaxPieceBytes != 0 &&
      (follows || (offset % kMaxPieceBytes == 0 && bytes.size() % kBufferUnitBytes == 0));
  if (!rest.empty() || !may_go_on) run_.address.reset();
  if (may_go_on && !rest.empty()) {
    append_apart(file, rest.first(rest.size() - 1), level, appended.extents);
    rest = rest.last(1);
    if (start_piece(rest.front(), appended.extents)) rest = {};
  }
  append_apart(file, rest, level, appended.extents);
  return appended;
}

void ExtentWriter::append_apart(InodeId file, std::span<const Chunk> chunks, int level,
                                std::vector<Extent>& extents) {
  std::vector<std::size_t> tried;
  for (std::size_t i = 0; i < chunks.size(); ++i) {
    const Chunk& chunk = chunks[i];
    if ((chunk.offset == 0 || chunk.plain.size() >= kLeastTriedBytes) &&
        may_compress(chunk.plain)) {
      tried.push_back(i);
    }
  }
  std::vector<ByteView> pieces(chunks.size());
  run_on_all_cores(tried.size(), [&](std::size_t task) {
    const Chunk& chunk = chunks[tried[task]];
    pieces[tried[task]] = codec_.compress(level, chunk.plain, chunk.room);
  });

  for (std::size_t i = 0; i < chunks.size(); ++i) {
    const std::uint64_t offset = chunks[i].offset;
    ByteView plain = chunks[i].plain;
    if (!pieces[i].empty()) {
      extents.push_back(append_piece(file, offset, plain.size(), pieces[i]));
      continue;
    }
    while (i + 1 < chunks.size() && pieces[i + 1].empty()) {
      plain = {plain.data(), plain.size() + chunks[++i].plain.size()};
    }
    const bool waits = offset > 0 && plain.size() < kLeastStepBytes;
    if (waits) use_feature();
    append_plain(log_, file, offset, plain, extents,
                 waits ? ExtentForm::kWaiting : ExtentForm::kPlain);
  }
}

bool ExtentWriter::start_piece(const Chunk& chunk, std::vector<Extent>& extents) {
  if (!may_compress(chunk.plain)) return false;
  run_.piece.start(run_.level);
  const ByteView stored = run_.piece.grow(chunk.plain);
  if (stored.empty()) return false;
  extents.push_back(append_piece(run_.file, chunk.offset, chunk.plain.size(), stored));
  run_.address = extents.back().address;
  return true;
}

bool ExtentWriter::grow_piece(const Chunk& chunk, std::vector<Extent>& extents) {
  // Until this step is in the log, the piece is ahead of it, and must not grow further.
  const store::Address start = *std::exchange(run_.address, std::nullopt);
  const store::Address end{start.segment, start.position + run_.piece.stored_bytes()};
  const auto skip_bytes = static_cast<std::uint32_t>(run_.piece.plain_bytes());
  if (!may_compress(chunk.plain)) return false;
  const ByteView step = run_.piece.grow(chunk.plain);
  // If something else was appended in between, the step is garbage.
  if (step.empty() || log_.append_whole(step) != end) return false;
  extents.push_back(
      {run_.file,
       chunk.offset,
       chunk.plain.size(),
       start,
       {ExtentForm::kCompressed, skip_bytes, static_cast<std::uint32_t>(run_.piece.stored_bytes()),
        tree::Packing::rounded(run_.piece.plain_bytes())}});
  run_.address = start;
  return true;
}

void append_plain(store::Log& log, InodeId file, std::uint64_t offset, ByteView bytes,
                  std::vector<Extent>& extents, ExtentForm form) {
  while (!bytes.empty()) {
    const store::Piece piece =
        log.append(bytes.first(std::min<std::size_t>(bytes.size(), tree::kMaxExtentBytes)));
    extents.push_back({file, offset, piece.bytes, piece.address, {form}});
    offset += piece.bytes;
    bytes = bytes.subspan(piece.bytes);
  }
}

Extent ExtentWriter::append_piece(InodeId file, std::uint64_t offset, std::uint64_t plain_bytes,
                                  ByteView piece) {
  use_feature();
  return {file,
          offset,
          plain_bytes,
          log_.append_whole(piece),
          {ExtentForm::kCompressed, 0, static_cast<std::uint32_t>(piece.size()),
           tree::Packing::rounded(plain_bytes)}};
}

void ExtentWriter::use_feature() {
  if (feature_noted_) return;
  log_.use_reader_feature(store::kCompressionFeature);
  feature_noted_ = true;
}

}  // namespace regenfs::volume
