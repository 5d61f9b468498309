// Runs the requests to one bucket, many at once, in one thread. Safe to share between threads.
//
// A request that meets a passing fault is repeated, so each must be harmless to do twice, and a try
// that was given up may still take effect at any later time.
#pragma once

#include <chrono>
#include <memory>

#include "config/bucket_location.h"
#include "fs/member/bucket/pending_reply.h"
#include "fs/member/bucket/s3_message.h"

namespace regenfs::member::bucket {

class S3Transport {
 public:
  // Does no I/O. A request fails once it has met only faults for `timeout`.
  S3Transport(config::BucketLocation location, std::chrono::duration<double> timeout);
  S3Transport(const S3Transport&) = delete;
  S3Transport& operator=(const S3Transport&) = delete;
  ~S3Transport();

  PendingReply start(S3Request request);
  S3Reply send(S3Request request) { return start(std::move(request)).get(); }

  // Fails the requests that are under way.
  void cancel();
  // Fails all requests, now and from now on.
  void interrupt();
  // Whether the last request to end had no answer.
  bool silent() const;
  // Whether a reply has shown that the bucket keeps old versions of objects.
  bool saw_versions() const;

 private:
  class Loop;
  const std::unique_ptr<Loop> loop_;
};

}  // namespace regenfs::member::bucket
