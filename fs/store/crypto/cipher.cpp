#include "fs/store/crypto/cipher.h"

#include "fs/util/all_cores.h"
#include "fs/util/buffer.h"

namespace regenfs::store {
namespace {

constexpr std::uint8_t kFrameKeyPurpose = 1;
constexpr std::uint8_t kRootTagPurpose = 2;
constexpr std::uint8_t kCopyIndexTagPurpose = 3;
constexpr std::size_t kBlocksPerFetch = 64;  // Stays in the processor's cache.
constexpr std::size_t kBlocksPerTask = 256;

Bytes at_place(Position position, ByteView bytes) {
  ByteWriter out;
  out.u64(position.segment);
  out.u64(position.offset);
  out.raw(bytes);
  return std::move(out.bytes());
}

}  // namespace

void Cipher::unlock(const VolumeKey& key) {
  const std::lock_guard lock(mutex_);
  key_ = key;
}

VolumeKey Cipher::key() const {
  const std::lock_guard lock(mutex_);
  if (!key_) {
    throw StoreError(StoreError::Kind::kUsage,
                     "the volume is encrypted; give its passphrase or key file");
  }
  return *key_;
}

Gcm Cipher::frame_cipher(const member::PartHeader& header) const {
  Digest frame_key = key().derive(kFrameKeyPurpose, at_place(header.position, header.nonce));
  return Gcm(frame_key);
}

void Cipher::encrypt(const member::PartHeader& header, ByteView plain, std::uint8_t* stored) const {
  constexpr std::size_t kTaskBytes = kBlocksPerTask * kPlainBlockBytes;
  run_on_all_cores((plain.size() + kTaskBytes - 1) / kTaskBytes, [&](std::size_t task) {
    Gcm gcm = frame_cipher(header);
    ByteView rest = plain.subspan(task * kTaskBytes);
    rest = rest.first(std::min(rest.size(), kTaskBytes));
    for (std::uint64_t block = task * kBlocksPerTask; !rest.empty(); ++block) {
      const ByteView piece = rest.first(std::min(rest.size(), kPlainBlockBytes));
      gcm.seal(block, {}, piece, stored + block * kStoredBlockBytes);
      rest = rest.subspan(piece.size());
    }
  });
}

void Cipher::decrypt(const member::PartHeader& header, std::size_t from, ByteSpan out,
                     const std::function<void(std::size_t, ByteSpan)>& fetch) const {
  Gcm gcm = frame_cipher(header);
  const std::size_t end_block = (from + out.size() + kPlainBlockBytes - 1) / kPlainBlockBytes;
  std::size_t block = from / kPlainBlockBytes;
  const Buffer buffer(std::min(end_block - block, kBlocksPerFetch) * kStoredBlockBytes);
  std::array<std::uint8_t, kPlainBlockBytes> partial;
  std::size_t skip = from % kPlainBlockBytes;
  for (ByteSpan fetched; block < end_block; ++block, skip = 0) {
    if (fetched.empty()) {
      const std::size_t start = block * kStoredBlockBytes;
      const std::size_t end =
          std::min<std::size_t>(header.user_bytes, end_block * kStoredBlockBytes);
      fetched = buffer.span(0, std::min(buffer.size(), end - start));
      fetch(start, fetched);
    }
    const ByteView sealed = fetched.first(std::min(fetched.size(), kStoredBlockBytes));
    fetched = fetched.subspan(sealed.size());
    const std::size_t wanted = std::min(out.size(), plain_bytes(sealed.size()) - skip);
    const bool whole = wanted == plain_bytes(sealed.size());
    if (!gcm.open(block, {}, sealed, whole ? out.data() : partial.data())) {
      throw StoreError(StoreError::Kind::kUnreadable,
                       "stored data passes its checksums but not the cipher's check, so it was "
                       "altered on purpose");
    }
    if (!whole) std::copy_n(&partial[skip], wanted, out.data());
    out = out.subspan(wanted);
  }
}

Digest Cipher::copy_index_tag(Position frame, ByteView encoded_piece) const {
  return key().derive(kCopyIndexTagPurpose, at_place(frame, encoded_piece));
}

Digest Cipher::root_tag(Position frame, ByteView root) const {
  return key().derive(kRootTagPurpose, at_place(frame, root));
}

}  // namespace regenfs::store
