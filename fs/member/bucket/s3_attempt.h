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
  // For how long it has moved an object's bytes, up or down.
  Clock::duration transfer_time() const { return last_transfer_ - start_; }
  std::string describe(CURLcode result) const;
  // What has arrived so far.
  S3Reply& reply() { return reply_; }

 private:
  static std::size_t give_body(char* to, std::size_t size, std::size_t count, void* self);
  static int note_upload(void* self, curl_off_t down_total, curl_off_t down, curl_off_t up_total,
                         curl_off_t up);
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
  std::size_t sent_bytes_ = 0;     // Given to libcurl.
  curl_off_t uploaded_bytes_ = 0;  // Given by libcurl to the kernel.
  bool filling_ = false;           // The body goes to the request's `into`.
  S3Reply reply_;
  const Clock::time_point start_ = Clock::now();
  Clock::time_point last_movement_ = start_;
  Clock::time_point last_transfer_ = start_;
};

}  // namespace regenfs::member::bucket
