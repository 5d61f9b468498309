// Encrypts what is appended to a frame, in blocks that can be read one at a time.
//
// Each frame has its own key, derived from its position and from 128 fresh random bits, and a
// block's nonce is its index. So no counter has to survive a crash or a restored copy, and a block
// that is moved elsewhere cannot be decrypted.
#pragma once

#include <functional>
#include <mutex>
#include <optional>

#include "fs/store/crypto/gcm.h"
#include "fs/store/crypto/keys.h"
#include "fs/store/format/basics.h"

namespace regenfs::store {

// Safe to share between threads.
class Cipher {
 public:
  static constexpr std::size_t kStoredBlockBytes = member::kBlockBytes;
  static constexpr std::size_t kPlainBlockBytes = kStoredBlockBytes - Gcm::kTagBytes;

  static constexpr std::size_t stored_bytes(std::size_t plain) {
    return plain + (plain + kPlainBlockBytes - 1) / kPlainBlockBytes * Gcm::kTagBytes;
  }
  // How many plain bytes come before this offset in the stored ones.
  static constexpr std::size_t plain_bytes(std::size_t stored) {
    const std::size_t last = stored % kStoredBlockBytes;
    return stored / kStoredBlockBytes * kPlainBlockBytes + last - std::min(last, Gcm::kTagBytes);
  }

  explicit Cipher(bool encrypted) : encrypted_(encrypted) {}

  // Whether the volume is encrypted. Only then may the other methods be called. Until unlock() has
  // given the key, they throw kUsage.
  bool encrypted() const { return encrypted_; }
  void unlock(const VolumeKey& key);

  void encrypt(const member::PartHeader& header, ByteView plain, std::uint8_t* stored) const;
  // Gives the plain bytes from `from` on. `fetch` fills its span with stored bytes from an offset.
  // Throws kUnreadable if they were altered.
  void decrypt(const member::PartHeader& header, std::size_t from, ByteSpan out,
               const std::function<void(std::size_t, ByteSpan)>& fetch) const;
  Digest root_tag(Position frame, ByteView root) const;
  Digest copy_index_tag(Position frame, ByteView encoded_piece) const;

 private:
  VolumeKey key() const;
  Gcm frame_cipher(const member::PartHeader& header) const;

  const bool encrypted_;
  mutable std::mutex mutex_;
  std::optional<VolumeKey> key_;
};

}  // namespace regenfs::store
