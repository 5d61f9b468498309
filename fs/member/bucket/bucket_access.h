// How to reach a bucket and as whom. What the member's location leaves open is taken from where the
// AWS tools look: the environment, and the shared credentials and config files. Nothing here asks
// the network.
#pragma once

#include <string>

#include "config/bucket_location.h"

namespace regenfs::member::bucket {

struct BucketCredentials {
  std::string key_id;
  std::string secret;
  std::string session_token;
  std::string source;  // Where they were found, for messages.

  // `text` without any of the three.
  std::string redact(std::string text) const;

  bool operator==(const BucketCredentials&) const = default;
};

struct BucketAccess {
  std::string bucket;
  std::string server;  // scheme://host[:port], for messages.
  std::string url;     // Of the bucket, without a slash at the end.
  bool virtual_host = false;
  bool loopback = false;
  std::string region;
  std::string ca_bundle;  // Empty for the system's.
  BucketCredentials credentials;

  // Reads the files anew each time. Throws MemberError.
  static BucketAccess find(const config::BucketLocation& location);
};

// For a process that is about to leave its working directory: makes the paths in the AWS variables
// absolute. Not thread-safe.
void anchor_aws_paths();

}  // namespace regenfs::member::bucket
