// Member::scan and Member::help for a bucket, which cannot do them itself. They download as little
// as will do, in as few round trips, and count what crossed the network.
#pragma once

#include "fs/member/bucket/shard_objects.h"

namespace regenfs::member::bucket {

ScanReply scan_by_ranges(ShardObjects& shards, const ScanRequest& request);
HelpReply help_by_ranges(ShardObjects& shards, const HelpRequest& request, ByteSpan out);

}  // namespace regenfs::member::bucket
