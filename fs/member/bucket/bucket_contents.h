// Looks at what a bucket holds under a member's prefix, and changes nothing.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "fs/member/bucket/lease_record.h"
#include "fs/member/bucket/s3_client.h"
#include "fs/member/bucket/shard_index.h"
#include "fs/member/member.h"

namespace regenfs::member::bucket {

// Fills in `contents` and `labels`. Without a `lease`, it reads that too.
Probe probe_bucket(S3Client& client, std::optional<LeaseRecord> lease);

struct BucketContents {
  ShardIndex index;
  std::array<std::string, kLabelCopies> label_keys;  // Empty where there is none.
  std::vector<std::string> leftovers;                // Keys of void objects, old labels and such.
  ChangeStamp last_found;

  // Lists every object.
  static BucketContents list(S3Client& client, const LeaseRecord& lease);
};

}  // namespace regenfs::member::bucket
