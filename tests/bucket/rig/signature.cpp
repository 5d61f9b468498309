#include "tests/bucket/rig/signature.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include <ctime>
#include <map>
#include <sstream>

namespace regenfs::test {
namespace {

const unsigned char* bytes_in(const std::string& text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

std::string hex_of(const std::string& text) {
  return fmt::format("{:02x}", fmt::join(bytes_in(text), bytes_in(text) + text.size(), ""));
}

std::string sha256_of(const std::string& text) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  SHA256(bytes_in(text), text.size(), reinterpret_cast<unsigned char*>(digest.data()));
  return digest;
}

std::string hmac_of(const std::string& key, const std::string& text) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), bytes_in(text), text.size(),
       reinterpret_cast<unsigned char*>(digest.data()), nullptr);
  return digest;
}

std::string sorted_query(const std::string& query) {
  std::map<std::string, std::string> values;
  std::istringstream pairs(query);
  for (std::string pair; std::getline(pairs, pair, '&');) {
    const std::size_t equals = pair.find('=');
    values[pair.substr(0, equals)] = equals == pair.npos ? "" : pair.substr(equals + 1);
  }
  std::string sorted;
  for (const auto& [name, value] : values) {
    sorted += fmt::format("{}{}={}", sorted.empty() ? "" : "&", name, value);
  }
  return sorted;
}

std::string time_stamp() {
  const std::time_t now = std::time(nullptr);
  std::tm parts{};
  char stamp[20];
  std::strftime(stamp, sizeof stamp, "%Y%m%dT%H%M%SZ", gmtime_r(&now, &parts));
  return stamp;
}

}  // namespace

void sign_request(WireHead& request, const ServerKeys& keys) {
  const std::string stamp = time_stamp();
  request.set("x-amz-date", stamp);
  if (request.get("x-amz-content-sha256").empty()) {
    request.set("x-amz-content-sha256", "UNSIGNED-PAYLOAD");
  }
  std::string names;
  std::string lines;
  for (const auto& [name, value] : std::map(request.headers.begin(), request.headers.end())) {
    if (name != "host" && !name.starts_with("x-amz-")) continue;
    names += (names.empty() ? "" : ";") + name;
    lines += fmt::format("{}:{}\n", name, value);
  }
  const std::string target = request.word(1);
  const std::size_t mark = target.find('?');
  const std::string canonical =
      fmt::format("{}\n{}\n{}\n{}\n{}\n{}", request.word(0), target.substr(0, mark),
                  mark == target.npos ? "" : sorted_query(target.substr(mark + 1)), lines, names,
                  request.get("x-amz-content-sha256"));

  const std::string scope = stamp.substr(0, 8) + "/us-east-1/s3/aws4_request";
  std::string key = "AWS4" + keys.secret;
  std::istringstream steps(scope);
  for (std::string step; std::getline(steps, step, '/');) key = hmac_of(key, step);
  const std::string signature = hmac_of(
      key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", stamp, scope, hex_of(sha256_of(canonical))));
  request.set("authorization",
              fmt::format("AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}",
                          keys.id, scope, names, hex_of(signature)));
}

}  // namespace regenfs::test
