#include "fs/store/format/basics.h"

#include <openssl/evp.h>

#include <ctime>

namespace regenfs::store {

Digest sha256(ByteView bytes) {
  // Looking the algorithm up takes longer than hashing a commit record.
  static const EVP_MD* const kAlgorithm = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  Digest digest{};
  if (EVP_Digest(bytes.data(), bytes.size(), digest.data(), nullptr, kAlgorithm, nullptr) != 1) {
    throw StoreError(StoreError::Kind::kUnavailable, "OpenSSL cannot compute SHA-256");
  }
  return digest;
}

void seal(Bytes& bytes) {
  for (const std::uint8_t byte : sha256(bytes)) bytes.push_back(byte);
}

ByteView unseal(ByteView sealed) {
  if (sealed.size() < sizeof(Digest)) throw FormatError("it is cut short");
  const ByteView contents = sealed.first(sealed.size() - sizeof(Digest));
  if (!std::ranges::equal(sha256(contents), sealed.last(sizeof(Digest)))) {
    throw FormatError("it fails its checksum");
  }
  return contents;
}

std::string format_time(std::int64_t seconds) {
  const std::time_t time = seconds;
  std::tm parts{};
  if (gmtime_r(&time, &parts) == nullptr) return std::to_string(seconds);
  std::array<char, 64> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%Y-%m-%dT%H:%M:%SZ", &parts)};
}

std::string name_members(const std::vector<int>& numbers) {
  std::string text = numbers.size() == 1 ? "member " : "members ";
  for (std::size_t i = 0; i < numbers.size(); ++i) {
    if (i > 0) text += i + 1 == numbers.size() ? " and " : ", ";
    text += std::to_string(numbers[i]);
  }
  return text;
}

}  // namespace regenfs::store
