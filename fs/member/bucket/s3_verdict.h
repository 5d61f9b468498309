// Tells a success from a passing fault and from a refusal, and puts the last two into words. No
// secret is in those words, whatever the server sent.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "fs/member/bucket/bucket_access.h"
#include "fs/member/bucket/s3_message.h"

namespace regenfs::member::bucket {

enum class S3Verdict {
  kAnswer,       // A success or a refusal, for the caller to deal with.
  kPassing,      // Worth another try.
  kNobodyThere,  // The same, but it may as well be a wrong address.
  kHopeless,     // The server cannot be talked to.
};

// For a reply that arrived whole. Sets its `code` and `problem`.
S3Verdict judge_reply(const BucketAccess& access, const S3Request& request, S3Reply& reply);
// For a try that libcurl ended with this code and these words. Sets the reply's `problem`.
S3Verdict judge_failure(const BucketAccess& access, int curl_code, const std::string& detail,
                        S3Reply& reply);

// Seconds since 1970, from a header such as Date.
std::optional<std::int64_t> time_in_header(const S3Reply& reply, const std::string& name);

}  // namespace regenfs::member::bucket
