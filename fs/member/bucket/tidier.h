// Merges a member's small objects and deletes those that are not needed, in a thread of its own.
// It does nothing before it is first told of a change, so a member that is only read stays as it
// is.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "fs/member/bucket/shard_objects.h"

namespace regenfs::member::bucket {

class BucketTidier {
 public:
  using Tell = std::function<void(const std::string&)>;  // As in Reconnection.

  BucketTidier(S3Client& client, BucketLease& lease, ShardObjects& shards,
               std::vector<std::string> leftovers, Tell tell);
  BucketTidier(const BucketTidier&) = delete;
  BucketTidier& operator=(const BucketTidier&) = delete;
  ~BucketTidier() { stop(); }

  // Changes to these shards are durable. More may be appended to `growing`.
  void note_changes(const std::set<ShardId>& changed, std::optional<ShardId> growing);
  void discard(std::string key);
  // No merge runs while the result lasts. A merge must not span a cut, a rename or a removal.
  std::unique_lock<std::mutex> hold_merges() { return std::unique_lock(merging_); }
  // Ends the thread, and does what is left in the caller. Throws MemberError.
  void finish();

 private:
  void wake();
  void stop();
  void work();
  void tidy();
  // Returns whether there was anything to merge.
  bool merge_once(ShardId shard, bool growing);
  void delete_garbage();
  void purge_versions();

  S3Client& client_;
  BucketLease& lease_;
  ShardObjects& shards_;
  const Tell tell_;
  std::mutex merging_;

  std::mutex mutex_;
  std::condition_variable woken_;
  std::vector<std::string> discarded_;
  std::set<ShardId> untidy_;
  std::optional<ShardId> growing_;
  bool wanted_ = false;
  bool stopping_ = false;
  std::thread thread_;

  // The rest belongs to whoever tidies.
  std::set<std::string> doomed_contents_;
  std::set<std::string> doomed_names_;
  std::set<std::string> unpurged_;  // Deleted, in a bucket that keeps old versions.
  bool may_purge_ = true;
  std::string last_failure_;
};

}  // namespace regenfs::member::bucket
