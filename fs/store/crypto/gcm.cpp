#include "fs/store/crypto/gcm.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "fs/store/interface/store_error.h"

namespace regenfs::store {
namespace {

void expect(int result) {
  if (result != 1) throw StoreError(StoreError::Kind::kUnavailable, "OpenSSL's AES-256-GCM failed");
}

}  // namespace

Gcm::Gcm(std::array<std::uint8_t, 32>& key) : context_(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free) {
  static const EVP_CIPHER* const kAlgorithm = EVP_CIPHER_fetch(nullptr, "AES-256-GCM", nullptr);
  const int result =
      context_ ? EVP_CipherInit_ex2(context_.get(), kAlgorithm, key.data(), nullptr, 1, nullptr)
               : 0;
  OPENSSL_cleanse(key.data(), key.size());
  expect(result);
}

void Gcm::process(bool encrypt, std::uint64_t counter, ByteView bound, ByteView in,
                  std::uint8_t* out) {
  std::array<std::uint8_t, 12> nonce{};
  store_little_endian(counter, nonce.data());
  int length = 0;
  EVP_CIPHER_CTX* context = context_.get();
  expect(EVP_CipherInit_ex2(context, nullptr, nullptr, nonce.data(), encrypt ? 1 : 0, nullptr));
  if (!bound.empty()) {
    expect(
        EVP_CipherUpdate(context, nullptr, &length, bound.data(), static_cast<int>(bound.size())));
  }
  expect(EVP_CipherUpdate(context, out, &length, in.data(), static_cast<int>(in.size())));
}

void Gcm::seal(std::uint64_t counter, ByteView bound, ByteView plain, std::uint8_t* out) {
  process(true, counter, bound, plain, out);
  int length = 0;
  std::uint8_t* tag = out + plain.size();
  expect(EVP_CipherFinal_ex(context_.get(), tag, &length));
  expect(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_GET_TAG, kTagBytes, tag));
}

bool Gcm::open(std::uint64_t counter, ByteView bound, ByteView sealed, std::uint8_t* out) {
  if (sealed.size() <= kTagBytes) return false;
  const ByteView text = sealed.first(sealed.size() - kTagBytes);
  process(false, counter, bound, text, out);
  expect(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_SET_TAG, kTagBytes,
                             const_cast<std::uint8_t*>(sealed.last(kTagBytes).data())));
  int length = 0;
  return EVP_CipherFinal_ex(context_.get(), out + text.size(), &length) == 1;
}

}  // namespace regenfs::store
