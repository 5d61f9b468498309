// A bucket's lock: an object that its holder rewrites, with a conditional write, before it runs
// out. One BucketLease serves one stretch of use. It is safe to share between threads once take()
// has returned true.
//
// - No two hosts' clocks are compared. The holder counts from before it sent a renewal. Others
//   count from when the server took it in, or from when they first saw it.
// - A change counts as durable only once confirm() has passed the server's reply to it. Every later
//   holder then finds that change.
// - A later holder's fence makes void the changes that are newer than all that it has listed.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "fs/member/bucket/conditional_writes.h"
#include "fs/member/bucket/lease_record.h"
#include "fs/member/member.h"
#include "fs/util/owned_descriptor.h"

namespace regenfs::member::bucket {

class BucketLease {
 public:
  using Seconds = std::chrono::duration<double>;

  BucketLease(S3Client& client, const config::BucketLocation& location);
  BucketLease(const BucketLease&) = delete;
  BucketLease& operator=(const BucketLease&) = delete;
  ~BucketLease() { stop_renewing(); }

  // Puts a released lease there, unless there is one.
  void create();
  // Returns false if another holds it, and may then be called again. Unless `exclusive` it writes
  // nothing, and so keeps nobody out. The same goes for credentials that may only read. If there is
  // no lease, it first calls `if_absent`, which may throw.
  bool take(bool exclusive, const std::function<void()>& if_absent);
  const LockHolder& holder() const { return holder_; }
  // To be called once the bucket has been listed, with the newest stamp that is not void.
  void begin_term(ChangeStamp last_found);
  // Lets the next holder in at once. No request of this term may be under way.
  void release();

  // As of take(), with this term's number and fence once it has begun.
  LeaseRecord record() const;
  // Whether it is lost, or its last renewal failed. Does no I/O.
  bool in_trouble() const;
  // Throws unless nobody else can have taken the lease by now. It does no I/O while that is sure.
  void require();
  // Throws unless the reply is a success, and its write was made while nobody else can have had the
  // lease. It also goes by the server's clock, since this host's stands still in a paused VM.
  void confirm(const S3Reply& reply);
  // Asks the server whether the lease is still as it was taken, and throws kGone if not.
  void verify();
  // The same, unless that was asked a moment ago.
  void verify_unless_recent();

 private:
  // A lease of another's, and since when.
  struct Sighting {
    std::string tag;
    std::string token;
    Seconds tag_since{};
    Seconds token_since{};
    Seconds looked{};
    bool renewed = false;
  };

  bool is_in_force(const S3Reply& found, const LeaseRecord& theirs);
  // Writes the record anew, with this change. Needs `writing_`.
  void rewrite(const std::function<void(LeaseRecord&)>& change,
               std::optional<Seconds> patience = {});
  bool is_own(const std::optional<S3Reply>& found) const;
  [[noreturn]] void lose(const std::optional<S3Reply>& found);
  void keep_renewing();
  void stop_renewing();

  S3Client& client_;
  ConditionalWriter writer_;
  const Seconds length_;
  const std::string token_ = unique_token();
  Sighting sighting_;
  LockHolder holder_;
  bool needs_fence_ = false;
  std::optional<MemberError> read_only_;  // Why nothing may be changed.

  std::mutex writing_;  // Is taken first.
  std::string tag_;
  std::uint64_t writes_ = 0;

  mutable std::mutex mutex_;
  std::condition_variable stopped_;
  LeaseRecord record_;
  OwnedDescriptor life_sign_;
  Seconds renewed_{};
  std::optional<std::int64_t> renewed_by_server_clock_;
  Seconds verified_{};
  std::optional<MemberError> lost_;
  bool renewal_failed_ = false;
  bool stopping_ = false;
  std::thread renewer_;
};

}  // namespace regenfs::member::bucket
