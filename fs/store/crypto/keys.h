// The volume key, and the envelope in which labels carry it.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "fs/util/bytes.h"

namespace regenfs::store {

// Wipes itself when it ends.
class VolumeKey {
 public:
  static constexpr int kDefaultCost = 17;  // scrypt's N is 2 to this: 128 MiB.

  VolumeKey(const VolumeKey&) = default;
  VolumeKey& operator=(const VolumeKey&) = default;
  ~VolumeKey();

  static VolumeKey generate();
  // `secret` is a passphrase or a key file's contents. Empty if it is the wrong one. Throws
  // StoreError if the envelope is malformed.
  static std::optional<VolumeKey> unwrap(ByteView envelope, ByteView secret);
  Bytes wrap(ByteView secret, int cost = kDefaultCost) const;

  // HMAC-SHA-256 of `purpose` followed by `input`.
  std::array<std::uint8_t, 32> derive(std::uint8_t purpose, ByteView input) const;

 private:
  VolumeKey() = default;

  std::array<std::uint8_t, 32> bytes_{};
};

}  // namespace regenfs::store
