#include "fs/member/bucket/s3_attempt.h"

#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>
#include <new>

#include "config/text.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxReplyBytes = std::size_t{16} << 20;
constexpr long kTransferBufferBytes = 256 << 10;
constexpr std::size_t kLargeBodyBytes = std::size_t{256} << 10;

Bytes digest_of(ByteView bytes, const EVP_MD* kind) {
  Bytes digest(EVP_MAX_MD_SIZE);
  unsigned length = 0;
  EVP_Digest(bytes.data(), bytes.size(), digest.data(), &length, kind, nullptr);
  digest.resize(length);
  return digest;
}

// As the signature needs it, since libcurl 7 signs the address as it is given.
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

std::string url_of(const BucketAccess& access, const S3Request& request) {
  std::string url = access.url;
  if (access.virtual_host || !request.key.empty()) url += "/" + uri_encoded(request.key, "/");
  char separator = '?';
  for (const auto& [name, value] : request.query) {
    url += fmt::format("{}{}={}", separator, name, uri_encoded(value, ""));
    separator = '&';
  }
  return url;
}

}  // namespace

void add_body_digests(S3Request& request) {
  std::string sha = "x-amz-content-sha256: ";
  for (const std::uint8_t byte : digest_of(request.body, EVP_sha256()))
    sha += fmt::format("{:02x}", byte);
  request.headers.push_back(std::move(sha));
  if (request.method != "POST") return;
  const Bytes md5 = digest_of(request.body, EVP_md5());
  std::array<unsigned char, 32> text{};
  EVP_EncodeBlock(text.data(), md5.data(), static_cast<int>(md5.size()));
  request.headers.push_back(fmt::format("content-md5: {}", reinterpret_cast<char*>(text.data())));
}

S3Attempt::S3Attempt(const BucketAccess& access, const S3Request& request, bool new_connection)
    : request_(request), handle_(curl_easy_init(), curl_easy_cleanup) {
  if (!handle_) throw std::bad_alloc();
  const auto set = [this](CURLoption option, auto value) {
    curl_easy_setopt(handle(), option, value);
  };
  set(CURLOPT_URL, url_of(access, request).c_str());
  set(CURLOPT_CUSTOMREQUEST, request.method.c_str());
  set(CURLOPT_USERAGENT, "regenfs");
  set(CURLOPT_NOSIGNAL, 1L);
  set(CURLOPT_ERRORBUFFER, error_.data());
  set(CURLOPT_TCP_KEEPALIVE, 1L);
  set(CURLOPT_FRESH_CONNECT, new_connection ? 1L : 0L);
  // Separate connections fill a long link better than one that is shared, and fail one by one.
  set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  if (access.loopback) set(CURLOPT_PROXY, "");
  if (!access.ca_bundle.empty()) set(CURLOPT_CAINFO, access.ca_bundle.c_str());
  // With a bundle alone, libcurl parses the certificates once and not for each connection.
  char* bundle = nullptr;
  curl_easy_getinfo(handle(), CURLINFO_CAINFO, &bundle);
  if (bundle != nullptr || !access.ca_bundle.empty())
    set(CURLOPT_CAPATH, static_cast<char*>(nullptr));

  const BucketCredentials& credentials = access.credentials;
  set(CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", access.region).c_str());
  set(CURLOPT_USERNAME, credentials.key_id.c_str());
  set(CURLOPT_PASSWORD, credentials.secret.c_str());
  if (!credentials.session_token.empty())
    add_header("x-amz-security-token: " + credentials.session_token);
  for (const std::string& line : request.headers) add_header(line);

  if (request.method == "PUT" || request.method == "POST") {
    set(CURLOPT_UPLOAD, 1L);
    set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(request.body.size()));
    set(CURLOPT_READFUNCTION, give_body);
    set(CURLOPT_READDATA, this);
    set(CURLOPT_SEEKFUNCTION, rewind_body);
    set(CURLOPT_SEEKDATA, this);
    if (request.body.size() >= kLargeBodyBytes)
      set(CURLOPT_UPLOAD_BUFFERSIZE, kTransferBufferBytes);
    add_header("Expect:");  // Asking leave to send would cost a round trip.
  }
  if (!request.into.empty()) {
    set(CURLOPT_RANGE,
        fmt::format("{}-{}", request.offset, request.offset + request.into.size() - 1).c_str());
    if (request.into.size() >= kLargeBodyBytes) set(CURLOPT_BUFFERSIZE, kTransferBufferBytes);
  }
  set(CURLOPT_HTTPHEADER, headers_.get());
  set(CURLOPT_HEADERFUNCTION, take_header);
  set(CURLOPT_HEADERDATA, this);
  set(CURLOPT_WRITEFUNCTION, take_body);
  set(CURLOPT_WRITEDATA, this);
}

void S3Attempt::add_header(const std::string& line) {
  curl_slist* const list = curl_slist_append(headers_.get(), line.c_str());
  if (list == nullptr) throw std::bad_alloc();
  if (!headers_) headers_.reset(list);
}

std::string S3Attempt::describe(CURLcode result) const {
  return error_[0] != '\0' ? error_.data() : curl_easy_strerror(result);
}

std::size_t S3Attempt::give_body(char* to, std::size_t size, std::size_t count, void* self) {
  auto& attempt = *static_cast<S3Attempt*>(self);
  const ByteView rest = attempt.request_.body.subspan(attempt.sent_bytes_);
  const std::size_t bytes = std::min(rest.size(), size * count);
  std::copy_n(rest.data(), bytes, reinterpret_cast<std::uint8_t*>(to));
  attempt.sent_bytes_ += bytes;
  attempt.last_movement_ = Clock::now();
  return bytes;
}

// libcurl starts again by itself if the server had closed a connection that was kept open.
int S3Attempt::rewind_body(void* self, curl_off_t offset, int origin) {
  if (origin != SEEK_SET || offset != 0) return CURL_SEEKFUNC_CANTSEEK;
  static_cast<S3Attempt*>(self)->sent_bytes_ = 0;
  return CURL_SEEKFUNC_OK;
}

bool S3Attempt::brings_the_range() const {
  if (request_.into.empty()) return false;
  if (reply_.status == 206) {
    return reply_.header("content-range").starts_with(fmt::format("bytes {}-", request_.offset));
  }
  // A range that is the whole object may come as that. An error has no tag.
  return reply_.status == 200 && request_.offset == 0 && !reply_.header("etag").empty() &&
         reply_.header("content-length") == std::to_string(request_.into.size());
}

std::size_t S3Attempt::take_header(char* from, std::size_t size, std::size_t count, void* self) {
  auto& attempt = *static_cast<S3Attempt*>(self);
  const std::string_view line = config::trim({from, size * count});
  if (line.starts_with("HTTP/")) {
    attempt.reply_.headers.clear();
    attempt.reply_.status = config::parse_count(line.substr(line.find(' ') + 1, 3)).value_or(0);
  } else if (const std::size_t colon = line.find(':'); colon != line.npos) {
    attempt.reply_.headers[config::lower_case(line.substr(0, colon))] =
        config::trim(line.substr(colon + 1));
  } else {
    attempt.filling_ = attempt.brings_the_range();
  }
  attempt.last_movement_ = Clock::now();
  return size * count;
}

std::size_t S3Attempt::take_body(char* from, std::size_t size, std::size_t count, void* self) {
  auto& attempt = *static_cast<S3Attempt*>(self);
  S3Reply& reply = attempt.reply_;
  const std::size_t bytes = size * count;
  reply.downloaded_bytes += bytes;
  attempt.last_movement_ = Clock::now();
  if (attempt.filling_) {
    const ByteSpan rest = attempt.request_.into.subspan(reply.filled_bytes);
    if (bytes > rest.size()) return 0;
    std::copy_n(reinterpret_cast<const std::uint8_t*>(from), bytes, rest.data());
    reply.filled_bytes += bytes;
  } else {
    if (reply.body.size() + bytes > kMaxReplyBytes) return 0;
    reply.body.append(from, bytes);
  }
  return bytes;
}

}  // namespace regenfs::member::bucket
