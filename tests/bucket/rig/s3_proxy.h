// Stands between a client and an S3 server on loopback. It records every request, and can add
// delay and faults. All methods are safe to call while requests are under way.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "tests/bucket/rig/http_wire.h"
#include "tests/bucket/rig/signature.h"

namespace regenfs::test {

// One that does not fit the request, such as kEmptyPage for a PUT, counts as kNone.
enum class ProxyFault {
  kNone,
  // The request does not reach the server.
  kTooManyRequests,  // 429
  kInternalError,    // 500
  kSlowDown,         // 503
  kReset,
  kErrorInside200,   // An <Error> with status 200. Not for HEAD, or the GET of an object.
  kEmptyPage,        // A listing's page has no keys and is marked truncated.
  kRefuseCondition,  // 501 for a request with If-Match or If-None-Match.
  kCannedAnswer,     // The one of set_canned_answer().
  // The request reaches the server.
  kStall,            // Late: after the stall time, even if the client has given up by then.
  kShortBody,        // The reply's body ends half way.
  kDropReply,        // The server does the work, and the client gets a reset.
  kIgnoreCondition,  // Without If-Match and If-None-Match.
};

// The faults that a healthy service has now and then.
std::vector<ProxyFault> passing_faults();

struct ProxiedRequest {
  std::string method;
  std::string path;  // "/bucket/key", as it was sent.
  std::string query;
  WireHead head;
  // The rest is set once the request has been answered.
  ProxyFault fault = ProxyFault::kNone;
  int status = 0;              // The server's; 0 if it was not asked.
  std::uint64_t up_bytes = 0;  // Of bodies, to and from the server.
  std::uint64_t down_bytes = 0;

  bool lists() const { return method == "GET" && query.find("list-type=2") != query.npos; }
  bool gets_object() const;
  bool conditional() const { return !(head.get("if-match") + head.get("if-none-match")).empty(); }
};

struct ProxyTotals {
  std::uint64_t requests = 0;
  std::uint64_t up_bytes = 0;
  std::uint64_t down_bytes = 0;
  std::uint64_t faults = 0;
};

class S3Proxy {
 public:
  // Is asked about one request at a time, and must not call the proxy.
  using Rule = std::function<ProxyFault(const ProxiedRequest&)>;
  using Filter = std::function<bool(const ProxiedRequest&)>;

  // Signatures pass through unchanged. The keys only sign again a request that a fault has changed.
  explicit S3Proxy(int server_port, ServerKeys keys = {});
  ~S3Proxy();

  int port() const;
  std::string endpoint() const { return "http://127.0.0.1:" + std::to_string(port()); }

  void set_delay(std::chrono::milliseconds delay);
  // One second unless set. Requests that are stalled now get the new time too.
  void set_stall_time(std::chrono::milliseconds time);
  void set_canned_answer(int status, std::string xml);
  // An empty rule ends all faults.
  void set_rule(Rule rule);
  // A rule that gives this share of requests one of the faults that fit them.
  void inject(double share, std::uint64_t seed, std::vector<ProxyFault> faults = passing_faults());

  // In order of arrival. A client that has had its answer finds its request complete here.
  std::vector<ProxiedRequest> requests() const;
  ProxyTotals totals(const Filter& filter = {}) const;
  void forget_requests();

 private:
  class Conversation;

  void accept_clients();
  void wait_for(const std::chrono::milliseconds& time);

  const int server_port_;
  const ServerKeys keys_;
  const member::Descriptor listener_;

  std::mutex conditional_write_;  // Is held while one is at the server.
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::chrono::milliseconds delay_{0};
  std::chrono::milliseconds stall_time_{1000};
  Rule rule_;
  std::pair<int, std::string> canned_answer_;
  std::vector<ProxiedRequest> requests_;
  std::uint64_t forgotten_ = 0;
  std::set<int> sockets_;
  int conversations_ = 0;
  bool stopping_ = false;

  std::thread acceptor_;
};

}  // namespace regenfs::test
