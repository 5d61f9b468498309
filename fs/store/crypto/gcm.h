// OpenSSL's AES-256-GCM under one key. For one thread at a time.
#pragma once

#include <array>
#include <cstdint>
#include <memory>

#include "fs/util/bytes.h"

struct evp_cipher_ctx_st;

namespace regenfs::store {

class Gcm {
 public:
  static constexpr std::size_t kTagBytes = 16;

  // Wipes `key`.
  explicit Gcm(std::array<std::uint8_t, 32>& key);

  // Writes the ciphertext and then the tag. No `counter` may be used twice under one key.
  void seal(std::uint64_t counter, ByteView bound, ByteView plain, std::uint8_t* out);
  // Undoes seal(). If it returns false, what it wrote must not be used.
  bool open(std::uint64_t counter, ByteView bound, ByteView sealed, std::uint8_t* out);

 private:
  void process(bool encrypt, std::uint64_t counter, ByteView bound, ByteView in, std::uint8_t* out);

  std::unique_ptr<evp_cipher_ctx_st, void (*)(evp_cipher_ctx_st*)> context_;
};

}  // namespace regenfs::store
