// One bucket in memory, behind as much of S3 as a member uses. It checks no signature. Unlike a
// real server it is quick, its clock can be moved, and a test decides when each write takes effect.
#pragma once

#include <cstdint>
#include <ctime>
#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "tests/bucket/rig/http_wire.h"

namespace regenfs::test {

struct BucketCall {
  std::string method;
  std::string key;
  std::map<std::string, std::string> query;
  WireHead head;
  std::string body;
};

struct CallFate {
  bool held = false;  // It takes effect only at land(), if ever.
  int status = 0;     // Unless it is 0, the client is given this error whatever was done.
};

class MemoryBucket {
 public:
  // These two are called for one request at a time, and must not call the bucket.
  using Rule = std::function<CallFate(const BucketCall&)>;
  using Listener = std::function<void(const std::string& stored_key)>;

  // It calls use_credentials().
  MemoryBucket();
  ~MemoryBucket();
  MemoryBucket(const MemoryBucket&) = delete;
  MemoryBucket& operator=(const MemoryBucket&) = delete;

  int port() const;
  // Of a member. With a `via_port`, it is reached through that.
  std::string location(const std::string& prefix, int via_port = 0) const;

  void set_rule(Rule rule, Listener listener = {});
  // Lets one of the held requests take effect, chosen by `pick`. False if there is none.
  bool land(std::uint64_t pick);
  void advance_clock(int seconds);

  std::map<std::string, std::string> objects() const;
  void put(const std::string& key, const std::string& contents);

 private:
  struct StoredObject {
    std::string contents;
    std::string tag;
    std::time_t time = 0;
  };
  struct Answer {
    int status = 200;
    std::string body;
    std::string headers;
  };

  void accept_clients();
  void serve(Wire& client);
  // The rest need the lock.
  Answer carry_out(const BucketCall& call);
  Answer store(const BucketCall& call);
  Answer fetch(const BucketCall& call) const;
  Answer list(std::map<std::string, std::string> query) const;
  std::time_t now() const { return std::time(nullptr) + clock_ahead_; }

  const member::Descriptor listener_;
  mutable std::mutex mutex_;
  std::map<std::string, StoredObject> objects_;
  std::vector<BucketCall> held_;
  Rule rule_;
  Listener on_store_;
  std::uint64_t writes_ = 0;
  std::time_t clock_ahead_ = 0;
  bool stopping_ = false;
  std::list<Wire> clients_;
  std::vector<std::thread> threads_;
  std::thread acceptor_;
};

}  // namespace regenfs::test
