#include "fs/member/bucket/s3_attempt.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <ctime>
#include <new>
#include <utility>

#include "config/text.h"
#include "fs/member/bucket/s3_signature.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxReplyBytes = std::size_t{16} << 20;
constexpr long kTransferBufferBytes = 256 << 10;
constexpr std::size_t kLargeBodyBytes = std::size_t{256} << 10;
// Bytes that wait in the kernel move unseen. On a slow link, many would pass for a stalled server.
constexpr int kMaxUnsentBytes = 128 << 10;

int limit_unsent_bytes(void* /*unused*/, curl_socket_t socket, curlsocktype /*purpose*/) {
  setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &kMaxUnsentBytes, sizeof kMaxUnsentBytes);
  return CURL_SOCKOPT_OK;
}

}  // namespace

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
  set(CURLOPT_SOCKOPTFUNCTION, limit_unsent_bytes);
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

  for (const std::string& line : signed_headers(access, request, std::time(nullptr)))
    add_header(line);

  if (request.method == "PUT" || request.method == "POST") {
    set(CURLOPT_UPLOAD, 1L);
    set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(request.body.size()));
    set(CURLOPT_READFUNCTION, give_body);
    set(CURLOPT_READDATA, this);
    set(CURLOPT_SEEKFUNCTION, rewind_body);
    set(CURLOPT_SEEKDATA, this);
    set(CURLOPT_NOPROGRESS, 0L);
    set(CURLOPT_XFERINFOFUNCTION, note_upload);
    set(CURLOPT_XFERINFODATA, this);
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
  return bytes;
}

int S3Attempt::note_upload(void* self, curl_off_t /*down_total*/, curl_off_t /*down*/,
                           curl_off_t /*up_total*/, curl_off_t up) {
  auto& attempt = *static_cast<S3Attempt*>(self);
  if (std::exchange(attempt.uploaded_bytes_, up) != up)
    attempt.last_movement_ = attempt.last_transfer_ = Clock::now();
  return 0;
}

// libcurl starts again by itself if the server had closed a connection that was kept open.
int S3Attempt::rewind_body(void* self, curl_off_t offset, int origin) {
  if (origin != SEEK_SET || offset != 0) return CURL_SEEKFUNC_CANTSEEK;
  static_cast<S3Attempt*>(self)->sent_bytes_ = 0;
  return CURL_SEEKFUNC_OK;
}

bool S3Attempt::brings_the_range() const {
  if (request_.into.empty()) return false;
  // rclone sends a range with the status 200.
  if (const std::string range = reply_.header("content-range"); !range.empty()) {
    return reply_.status / 100 == 2 && range.starts_with(fmt::format("bytes {}-", request_.offset));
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
    attempt.last_transfer_ = attempt.last_movement_;
  } else {
    if (reply.body.size() + bytes > kMaxReplyBytes) return 0;
    reply.body.append(from, bytes);
  }
  return bytes;
}

}  // namespace regenfs::member::bucket
