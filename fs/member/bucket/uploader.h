// Turns a locked member's changes into objects. Writes that follow each other in one shard are
// gathered into one object, and several objects are on their way at once. Safe to share between
// threads. Once a change has failed, all later ones fail.
#pragma once

#include <array>
#include <atomic>
#include <deque>
#include <future>
#include <memory>
#include <mutex>
#include <set>

#include "fs/member/bucket/tidier.h"

namespace regenfs::member::bucket {

// The memory for uploads, which all the buckets of a volume share.
struct UploadRoom {
  BufferPool buffers{std::size_t{80} << 20};
  std::atomic<std::size_t> flying_bytes = 0;
};

class BucketUploader {
 public:
  BucketUploader(S3Client& client, BucketLease& lease, ShardObjects& shards, BucketTidier& tidier,
                 std::shared_ptr<UploadRoom> room,
                 std::array<std::string, kLabelCopies> label_keys);

  // As in Member.
  void write_label(int copy, ByteView bytes);
  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces);
  void resize(ShardId shard, std::uint64_t bytes);
  void remove(ShardId shard);
  void rename(ShardId from, ShardId to);
  void sync();
  // Like sync(), but does nothing if there is no change to make durable.
  void flush();

 private:
  struct Upload {
    PendingReply reply;
    std::size_t bytes = 0;
  };

  void change(const std::function<void()>& steps);
  ChangeStamp next_stamp() { return {last_stamp_.term, ++last_stamp_.count}; }
  std::optional<std::uint64_t> size_of_shard(ShardId shard);
  void add_zeros(ShardId shard, std::uint64_t from, std::uint64_t to);
  void gather(ShardId shard, std::uint64_t offset, ByteView bytes);
  void send_gathered();
  void send(const ShardObject& object, std::shared_ptr<const Buffer> contents);
  // Takes note of the uploads that have ended, and returns the bytes of the rest.
  std::size_t collect_uploads();
  void make_durable();
  void mark(ShardObject object);

  S3Client& client_;
  BucketLease& lease_;
  ShardObjects& shards_;
  BucketTidier& tidier_;
  const std::shared_ptr<UploadRoom> room_;

  std::mutex mutex_;
  std::array<std::string, kLabelCopies> label_keys_;
  ChangeStamp last_stamp_;
  ShardObject gathered_;
  std::shared_ptr<Buffer> gathered_bytes_;  // Null unless an object is being gathered.
  std::deque<Upload> uploads_;
  std::set<ShardId> changed_;  // Since all was last durable.
  std::optional<ShardId> last_written_;
  std::optional<MemberError> failure_;
};

}  // namespace regenfs::member::bucket
