#include "fs/store/crypto/keys.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "fs/store/crypto/gcm.h"
#include "fs/store/crypto/random_source.h"
#include "fs/store/interface/store_error.h"

namespace regenfs::store {
namespace {

// The envelope: method, log2 of scrypt's N, its r, its p, the salt, then the sealed key.
constexpr std::uint8_t kScryptAesGcm = 1;
constexpr std::size_t kSettingsBytes = 4;
constexpr std::size_t kHeadBytes = kSettingsBytes + 32;
constexpr std::size_t kEnvelopeBytes = kHeadBytes + 32 + Gcm::kTagBytes;
constexpr std::uint64_t kMaxScryptBytes = std::uint64_t{2} << 30;

[[noreturn]] void refuse_envelope() {
  throw StoreError(StoreError::Kind::kUnavailable,
                   "the volume's key is wrapped in a way that this regenfs cannot undo");
}

// The salt is new for each envelope, so this key seals one message only.
Gcm wrapping_cipher(ByteView head, ByteView secret) {
  if (head[0] != kScryptAesGcm || head[1] > 30 || head[3] > 16) refuse_envelope();
  const ByteView salt = head.subspan(kSettingsBytes);
  std::array<std::uint8_t, 32> key{};
  if (EVP_PBE_scrypt(reinterpret_cast<const char*>(secret.data()), secret.size(), salt.data(),
                     salt.size(), std::uint64_t{1} << head[1], head[2], head[3], kMaxScryptBytes,
                     key.data(), key.size()) != 1) {
    refuse_envelope();
  }
  return Gcm(key);
}

}  // namespace

VolumeKey::~VolumeKey() { OPENSSL_cleanse(bytes_.data(), bytes_.size()); }

VolumeKey VolumeKey::generate() {
  VolumeKey key;
  fill_securely(key.bytes_);
  return key;
}

std::optional<VolumeKey> VolumeKey::unwrap(ByteView envelope, ByteView secret) {
  if (envelope.size() != kEnvelopeBytes) refuse_envelope();
  const ByteView head = envelope.first(kHeadBytes);
  VolumeKey key;
  if (!wrapping_cipher(head, secret)
           .open(0, head, envelope.subspan(kHeadBytes), key.bytes_.data())) {
    return std::nullopt;
  }
  return key;
}

Bytes VolumeKey::wrap(ByteView secret, int cost) const {
  Bytes envelope = {kScryptAesGcm, static_cast<std::uint8_t>(cost), 8, 1};
  envelope.resize(kEnvelopeBytes);
  const ByteSpan head = std::span(envelope).first(kHeadBytes);
  fill_securely(head.subspan(kSettingsBytes));
  wrapping_cipher(head, secret).seal(0, head, bytes_, &envelope[kHeadBytes]);
  return envelope;
}

std::array<std::uint8_t, 32> VolumeKey::derive(std::uint8_t purpose, ByteView input) const {
  ByteWriter message;
  message.u8(purpose);
  message.raw(input);
  std::array<std::uint8_t, 32> result{};
  if (HMAC(EVP_sha256(), bytes_.data(), static_cast<int>(bytes_.size()), message.bytes().data(),
           message.bytes().size(), result.data(), nullptr) == nullptr) {
    throw StoreError(StoreError::Kind::kUnavailable, "OpenSSL cannot compute HMAC-SHA-256");
  }
  return result;
}

}  // namespace regenfs::store
