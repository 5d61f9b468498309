// A member that is a prefix in an S3 bucket. docs/format-buckets.md says how it uses objects.
//
// It differs from a directory in three ways:
// - A shared lock keeps no writer out; the reader fails with kGone once it notices one.
// - sync() notices an emptied bucket up to a second late.
// - An upload that was given up may land later. The next lock may then find a part of a removed
//   shard again, or an unsynced write. No synced byte is changed by an older write.
#pragma once

#include <chrono>
#include <functional>
#include <memory>

#include "config/bucket_location.h"
#include "fs/member/member.h"

namespace regenfs::member::bucket {

using BucketFactory = std::function<std::shared_ptr<Member>(const config::BucketLocation&)>;

// The members of one factory share one limit on the memory for their uploads.
BucketFactory bucket_factory(std::chrono::duration<double> timeout);

}  // namespace regenfs::member::bucket
