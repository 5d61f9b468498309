#include "fs/member/bucket/s3_signature.h"

#include <fmt/format.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>

#include <array>
#include <map>
#include <string_view>

namespace regenfs::member::bucket {
namespace {

constexpr const char* kBodyDigestHeader = "x-amz-content-sha256";

Bytes digest_of(ByteView bytes, const EVP_MD* kind) {
  Bytes digest(EVP_MAX_MD_SIZE);
  unsigned length = 0;
  EVP_Digest(bytes.data(), bytes.size(), digest.data(), &length, kind, nullptr);
  digest.resize(length);
  return digest;
}

Bytes keyed_digest_of(ByteView key, std::string_view text) {
  Bytes digest(EVP_MAX_MD_SIZE);
  unsigned length = 0;
  HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), bytes_of(text).data(), text.size(),
       digest.data(), &length);
  digest.resize(length);
  return digest;
}

std::string in_hexadecimal(ByteView bytes) {
  std::string text;
  for (const std::uint8_t byte : bytes) text += fmt::format("{:02x}", byte);
  return text;
}

std::string uri_encoded(std::string_view text, std::string_view also_kept) {
  constexpr std::string_view kKept =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~";
  std::string encoded;
  for (const char letter : text) {
    if (kKept.find(letter) != kKept.npos || also_kept.find(letter) != kKept.npos) {
      encoded += letter;
    } else {
      encoded += fmt::format("%{:02X}", static_cast<unsigned char>(letter));
    }
  }
  return encoded;
}

// The path and the query are sent in the very form in which they are signed.
std::string encoded_path(const BucketAccess& access, const S3Request& request) {
  std::string path = access.url.substr(access.server.size());
  if (access.virtual_host || !request.key.empty()) path += "/" + uri_encoded(request.key, "/");
  return path;
}

std::string encoded_query(const S3Request& request) {
  std::string query;
  for (const auto& [name, value] : request.query) {
    query += fmt::format("{}{}={}", query.empty() ? "" : "&", name, uri_encoded(value, ""));
  }
  return query;
}

std::string signing_time(std::time_t now) {
  std::tm parts{};
  std::array<char, 32> text{};
  std::strftime(text.data(), text.size(), "%Y%m%dT%H%M%SZ", gmtime_r(&now, &parts));
  return text.data();
}

}  // namespace

void add_body_digests(S3Request& request) {
  request.headers[kBodyDigestHeader] = in_hexadecimal(digest_of(request.body, EVP_sha256()));
  if (request.method != "POST") return;
  const Bytes md5 = digest_of(request.body, EVP_md5());
  std::array<unsigned char, 32> text{};
  EVP_EncodeBlock(text.data(), md5.data(), static_cast<int>(md5.size()));
  request.headers["content-md5"] = reinterpret_cast<const char*>(text.data());
}

std::string url_of(const BucketAccess& access, const S3Request& request) {
  return access.server + encoded_path(access, request) + (request.query.empty() ? "" : "?") +
         encoded_query(request);
}

std::vector<std::string> signed_headers(const BucketAccess& access, const S3Request& request,
                                        std::time_t now) {
  const BucketCredentials& credentials = access.credentials;
  const std::string time = signing_time(now);
  std::map<std::string, std::string> headers = request.headers;
  headers["host"] = access.server.substr(access.server.rfind('/') + 1);
  headers["x-amz-date"] = time;
  if (!credentials.session_token.empty())
    headers["x-amz-security-token"] = credentials.session_token;

  std::vector<std::string> lines;
  std::string names;
  std::string canonical = fmt::format("{}\n{}\n{}\n", request.method, encoded_path(access, request),
                                      encoded_query(request));
  for (const auto& [name, value] : headers) {
    lines.push_back(fmt::format("{}: {}", name, value));
    names += (names.empty() ? "" : ";") + name;
    canonical += fmt::format("{}:{}\n", name, value);
  }
  canonical += fmt::format("\n{}\n{}", names, headers.at(kBodyDigestHeader));

  const std::string secret = "AWS4" + credentials.secret;
  Bytes key(secret.begin(), secret.end());
  std::string scope;
  for (const std::string& step :
       std::array<std::string, 4>{time.substr(0, 8), access.region, "s3", "aws4_request"}) {
    key = keyed_digest_of(key, step);
    scope += (scope.empty() ? "" : "/") + step;
  }
  const Bytes signature = keyed_digest_of(
      key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", time, scope,
                       in_hexadecimal(digest_of(bytes_of(canonical), EVP_sha256()))));
  lines.push_back(fmt::format(
      "authorization: AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}",
      credentials.key_id, scope, names, in_hexadecimal(signature)));
  return lines;
}

}  // namespace regenfs::member::bucket
