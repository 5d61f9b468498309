// One try of a request, as a libcurl handle that is signed and ready to run.
#pragma once

#include <curl/curl.h>

#include <array>
#include <chrono>
#include <memory>
#include <string>

#include "fs/member/bucket/bucket_access.h"
#include "fs/member/bucket/s3_message.h"

namespace regenfs::member::bucket {

// Adds the headers by which the server checks the body. It reads all of that.
void add_body_digests(S3Request& request);

class S3Attempt {
 public:
  using Clock = std::chrono::steady_clock;

  // `request` must outlast it.
  S3Attempt(const BucketAccess& access, const S3Request& request, bool new_connection);
  S3Attempt(const S3Attempt&) = delete;
  S3Attempt& operator=(const S3Attempt&) = delete;

  CURL* handle() const { return handle_.get(); }
  // When it began, or a byte last moved.
  Clock::time_point last_movement() const { return last_movement_; }
  std::string describe(CURLcode result) const;
  // What has arrived so far.
  S3Reply& reply() { return reply_; }

 private:
  static std::size_t give_body(char* to, std::size_t size, std::size_t count, void* self);
  static int rewind_body(void* self, curl_off_t offset, int origin);
  static std::size_t take_header(char* from, std::size_t size, std::size_t count, void* self);
  static std::size_t take_body(char* from, std::size_t size, std::size_t count, void* self);

  void add_header(const std::string& line);
  bool brings_the_range() const;

  const S3Request& request_;
  std::array<char, CURL_ERROR_SIZE> error_{};
  std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)> headers_{nullptr,
                                                                       curl_slist_free_all};
  const std::unique_ptr<CURL, decltype(&curl_easy_cleanup)> handle_;
  std::size_t sent_bytes_ = 0;
  bool filling_ = false;  // The body goes to the request's `into`.
  S3Reply reply_;
  Clock::time_point last_movement_ = Clock::now();
};

}  // namespace regenfs::member::bucket
