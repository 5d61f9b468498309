// Carries out a client's requests on a directory of this host.
#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "fs/member/remote/protocol.h"

namespace regenfs::member::remote {

// Requests may run in parallel, except that kOpen, kLock and kUnlock must each run alone.
class Service {
 public:
  // Unless `allowed_folders` is empty, the member must be in one of them.
  explicit Service(std::vector<std::string> allowed_folders);

  // Must come before the first request. A client of version 1 is not shown shards with a slot.
  void set_client_knows_pools(bool knows) { client_knows_pools_ = knows; }
  bool client_knows_pools() const { return client_knows_pools_; }

  // Returns the reply's body. Throws MemberError.
  Bytes execute(const Request& request);

  // As Member::last_progress(). Safe to call while requests run.
  std::chrono::steady_clock::time_point last_progress() const;

 private:
  enum class Lock { kNone, kShared, kExclusive };

  void open(ByteView path);
  // Throws unless the path leads into an allowed folder at this moment.
  void check_confined() const;
  // The member, if the client holds at least that lock.
  Member& member(Lock needed) const;

  const std::vector<std::string> allowed_folders_;
  bool client_knows_pools_ = true;
  std::string path_;
  mutable std::mutex opening_;  // Held to set `member_`, and by last_progress() to read it.
  std::shared_ptr<Member> member_;
  Lock lock_ = Lock::kNone;
};

}  // namespace regenfs::member::remote
