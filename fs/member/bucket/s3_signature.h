// A request's address, and its AWS Signature Version 4.
//
// libcurl can sign too, but what it signs differs between its releases. For one, 7.88 signs a
// header that it was told not to send, and the server then refuses the request.
#pragma once

#include <ctime>
#include <string>
#include <vector>

#include "fs/member/bucket/bucket_access.h"
#include "fs/member/bucket/s3_message.h"

namespace regenfs::member::bucket {

// Adds the headers by which the server checks the body. It reads all of that.
void add_body_digests(S3Request& request);

std::string url_of(const BucketAccess& access, const S3Request& request);
// The request's own headers, which must include the body's digests, and those that sign it.
std::vector<std::string> signed_headers(const BucketAccess& access, const S3Request& request,
                                        std::time_t now);

}  // namespace regenfs::member::bucket
