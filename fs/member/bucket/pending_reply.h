// The reply to a request that is under way. Copies wait for the same one.
//
// A request without an answer ends with a text, and get() makes the exception. One that crossed
// threads would look like a race to TSan, which cannot see how libstdc++ counts its owners.
#pragma once

#include <chrono>
#include <future>
#include <string>
#include <variant>

#include "fs/member/bucket/s3_message.h"
#include "fs/member/member.h"

namespace regenfs::member::bucket {

class PendingReply {
 public:
  using Ending = std::variant<S3Reply, std::string>;  // The reply, or why there is none.

  PendingReply() = default;
  explicit PendingReply(std::promise<Ending>& promise) : ending_(promise.get_future()) {}

  bool valid() const { return ending_.valid(); }
  void wait() const { ending_.wait(); }
  std::future_status wait_for(std::chrono::duration<double> time) const {
    return ending_.wait_for(time);
  }
  // Throws MemberError, of the kind kUnreachable, if there is no answer. The reply lasts as long as
  // this.
  const S3Reply& get() const {
    if (const auto* problem = std::get_if<std::string>(&ending_.get())) {
      throw MemberError(MemberError::Kind::kUnreachable, *problem);
    }
    return std::get<S3Reply>(ending_.get());
  }

 private:
  std::shared_future<Ending> ending_;
};

}  // namespace regenfs::member::bucket
