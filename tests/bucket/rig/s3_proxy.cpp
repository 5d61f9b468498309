#include "tests/bucket/rig/s3_proxy.h"

#include <fmt/format.h>
#include <poll.h>
#include <sys/socket.h>

#include <optional>
#include <random>

#include "tests/remote/relay/relay.h"

namespace regenfs::test {
namespace {

// The token of a made-up empty page is this, followed by the token that the client had given.
constexpr std::string_view kTokenName = "continuation-token=";
constexpr std::string_view kEmptyPageToken = "after-an-empty-page-";

bool fits(ProxyFault fault, const ProxiedRequest& request) {
  switch (fault) {
    case ProxyFault::kErrorInside200:
      return request.method != "HEAD" && !request.gets_object();
    case ProxyFault::kEmptyPage:
      return request.lists();
    case ProxyFault::kRefuseCondition:
    case ProxyFault::kIgnoreCondition:
      return request.conditional();
    case ProxyFault::kShortBody:
      return request.method == "GET";
    default:
      return true;
  }
}

// Takes the continuation token out of a query, and returns it decoded, without the proxy's mark.
std::string take_token(std::string& query) {
  const std::size_t start = query.find(kTokenName);
  if (start == query.npos) return {};
  const std::size_t bytes = std::min(query.find('&', start), query.size()) - start;
  std::string token = query.substr(start + kTokenName.size(), bytes - kTokenName.size());
  query.erase(start, bytes + 1);
  if (token.starts_with(kEmptyPageToken)) token.erase(0, kEmptyPageToken.size());
  return without_percent_codes(token);
}

}  // namespace

std::vector<ProxyFault> passing_faults() {
  using enum ProxyFault;
  return {kTooManyRequests, kInternalError, kSlowDown,  kReset,    kErrorInside200,
          kEmptyPage,       kStall,         kShortBody, kDropReply};
}

bool ProxiedRequest::gets_object() const {
  const std::size_t slash = path.find('/', 1);
  return method == "GET" && slash != path.npos && slash + 1 < path.size();
}

// One client's connection, and the connection to the server that goes with it.
class S3Proxy::Conversation {
 public:
  Conversation(S3Proxy& proxy, member::Descriptor client)
      : proxy_(proxy), client_(std::move(client)) {
    watch(client_);
  }

  ~Conversation() {
    const std::lock_guard lock(proxy_.mutex_);
    proxy_.sockets_.erase(client_.socket());
    if (server_) proxy_.sockets_.erase(server_->socket());
  }

  void run() {
    try {
      while (true) serve();
    } catch (const WireEnded&) {
      // The client sees the end of its connection.
    }
  }

 private:
  void watch(const Wire& wire) {
    const std::lock_guard lock(proxy_.mutex_);
    proxy_.sockets_.insert(wire.socket());
    if (proxy_.stopping_) shutdown(wire.socket(), SHUT_RDWR);
  }

  void serve() {
    begin(client_.read_head());
    if (!request_.head.get("expect").empty()) client_.write("HTTP/1.1 100 Continue\r\n\r\n");
    request_.head.erase("expect");
    proxy_.wait_for(proxy_.delay_);
    switch (request_.fault) {
      case ProxyFault::kTooManyRequests:
        return refuse(429, "TooManyRequests");
      case ProxyFault::kInternalError:
        return refuse(500, "InternalError");
      case ProxyFault::kSlowDown:
        return refuse(503, "SlowDown");
      case ProxyFault::kErrorInside200:
        return refuse(200, "InternalError");
      case ProxyFault::kRefuseCondition:
        return refuse(501, "NotImplemented");
      case ProxyFault::kCannedAnswer: {
        std::unique_lock lock(proxy_.mutex_);
        const auto [status, xml] = proxy_.canned_answer_;
        lock.unlock();
        return answer(status, xml);
      }
      case ProxyFault::kReset:
        reset();
      case ProxyFault::kEmptyPage:
        return answer(200, fmt::format("<ListBucketResult><KeyCount>0</KeyCount><IsTruncated>true"
                                       "</IsTruncated><NextContinuationToken>{}{}"
                                       "</NextContinuationToken></ListBucketResult>",
                                       kEmptyPageToken, take_token(request_.query)));
      default:
        pass();
    }
  }

  void pass() {
    // SeaweedFS has a write that races another wait a whole second, which each `init` would cost.
    std::unique_lock turn(proxy_.conditional_write_, std::defer_lock);
    if (request_.conditional() && request_.fault != ProxyFault::kStall) turn.lock();
    pass_request();
    pass_reply();
  }

  void begin(WireHead head) {
    const std::string target = head.word(1);
    const std::size_t mark = target.find('?');
    request_ = {head.word(0), target.substr(0, mark),
                mark == target.npos ? "" : target.substr(mark + 1), std::move(head)};
    const std::lock_guard lock(proxy_.mutex_);
    const ProxyFault wanted = proxy_.rule_ ? proxy_.rule_(request_) : ProxyFault::kNone;
    if (fits(wanted, request_)) request_.fault = wanted;
    number_ = proxy_.forgotten_ + proxy_.requests_.size();
    proxy_.requests_.push_back(request_);
  }

  void record() {
    const std::lock_guard lock(proxy_.mutex_);
    if (number_ < proxy_.forgotten_) return;
    ProxiedRequest& recorded = proxy_.requests_[number_ - proxy_.forgotten_];
    recorded.status = request_.status;
    recorded.up_bytes = request_.up_bytes;
    recorded.down_bytes = request_.down_bytes;
  }

  [[noreturn]] void reset() {
    client_.reset_on_close();
    throw WireEnded();
  }

  void answer(int status, const std::string& xml) {
    client_.read_body(request_.head);
    const std::string body = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n" + xml;
    client_.write(
        fmt::format("HTTP/1.1 {} Injected\r\ncontent-type: application/xml\r\n"
                    "content-length: {}\r\n\r\n{}",
                    status, body.size(), request_.method == "HEAD" ? "" : body));
  }

  void refuse(int status, const char* code) {
    answer(status, fmt::format("<Error><Code>{}</Code><Message>Injected</Message></Error>", code));
  }

  void connect() {
    if (server_) {
      pollfd ended{server_->socket(), POLLIN};  // The server closes connections that are idle.
      if (poll(&ended, 1, 0) == 0) return;
      const std::lock_guard lock(proxy_.mutex_);
      proxy_.sockets_.erase(server_->socket());
      server_.reset();
    }
    watch(server_.emplace(Wire::to_loopback(proxy_.server_port_)));
  }

  void pass_request() {
    WireHead& head = request_.head;
    if (request_.query.find(kEmptyPageToken) != std::string::npos) {
      const std::string token = percent_encoded(take_token(request_.query));
      head.first_line =
          fmt::format("GET {}?{}{} HTTP/1.1", request_.path,
                      token.empty() ? "" : fmt::format("{}{}&", kTokenName, token), request_.query);
      sign_request(head, proxy_.keys_);
    }
    if (request_.fault == ProxyFault::kIgnoreCondition) {
      head.erase("if-match");
      head.erase("if-none-match");
      sign_request(head, proxy_.keys_);
    }
    const bool stalls = request_.fault == ProxyFault::kStall;
    const std::string body = stalls || head.chunked() ? client_.read_body(head) : "";
    if (stalls) proxy_.wait_for(proxy_.stall_time_);
    connect();
    server_->write(head.text() + body);
    request_.up_bytes = body.size();
    pass_bytes(client_, *server_, request_.up_bytes, head.content_length());
  }

  void pass_reply() {
    WireHead head = server_->read_head();
    request_.status = std::stoi(head.word(1));
    record();
    if (request_.fault == ProxyFault::kDropReply) reset();
    if (request_.method == "HEAD") return client_.write(head.text());
    std::string body = head.chunked() ? server_->read_body(head) : "";
    const bool cut = request_.fault == ProxyFault::kShortBody;
    const std::uint64_t bytes = head.content_length() / (cut ? 2 : 1);
    body.resize(std::min<std::uint64_t>(body.size(), bytes));
    request_.down_bytes = body.size();
    record();
    client_.write(head.text() + body);
    pass_bytes(*server_, client_, request_.down_bytes, bytes);
    if (cut) throw WireEnded();
  }

  void pass_bytes(Wire& from, Wire& to, std::uint64_t& passed, std::uint64_t bytes) {
    while (passed < bytes) {
      const std::string_view piece = from.read_some(bytes - passed);
      passed += piece.size();
      record();
      to.write(piece);
    }
  }

  S3Proxy& proxy_;
  Wire client_;
  std::optional<Wire> server_;
  ProxiedRequest request_;
  std::uint64_t number_ = 0;
};

S3Proxy::S3Proxy(int server_port, ServerKeys keys)
    : server_port_(server_port),
      keys_(std::move(keys)),
      listener_(listen_on_loopback()),
      acceptor_([this] { accept_clients(); }) {}

S3Proxy::~S3Proxy() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  shutdown(listener_.get(), SHUT_RDWR);
  for (const int socket : sockets_) shutdown(socket, SHUT_RDWR);
  changed_.notify_all();
  changed_.wait(lock, [&] { return conversations_ == 0; });
  lock.unlock();
  acceptor_.join();
}

int S3Proxy::port() const { return port_of(listener_); }

void S3Proxy::accept_clients() {
  while (true) {
    member::Descriptor client(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    const std::lock_guard lock(mutex_);
    if (stopping_) return;
    if (client.get() < 0) continue;
    ++conversations_;
    std::thread([this, socket = std::move(client)]() mutable {
      Conversation(*this, std::move(socket)).run();
      const std::lock_guard ending(mutex_);
      if (--conversations_ == 0) changed_.notify_all();
    }).detach();
  }
}

void S3Proxy::wait_for(const std::chrono::milliseconds& time) {
  const auto start = std::chrono::steady_clock::now();
  std::unique_lock lock(mutex_);
  while (!stopping_ && std::chrono::steady_clock::now() < start + time) {
    changed_.wait_until(lock, start + time);
  }
}

void S3Proxy::set_delay(std::chrono::milliseconds delay) {
  const std::lock_guard lock(mutex_);
  delay_ = delay;
  changed_.notify_all();
}

void S3Proxy::set_stall_time(std::chrono::milliseconds time) {
  const std::lock_guard lock(mutex_);
  stall_time_ = time;
  changed_.notify_all();
}

void S3Proxy::set_canned_answer(int status, std::string xml) {
  const std::lock_guard lock(mutex_);
  canned_answer_ = {status, std::move(xml)};
}

void S3Proxy::set_rule(Rule rule) {
  const std::lock_guard lock(mutex_);
  rule_ = std::move(rule);
}

void S3Proxy::inject(double share, std::uint64_t seed, std::vector<ProxyFault> faults) {
  set_rule([share, all = std::move(faults),
            random = std::mt19937_64(seed)](const ProxiedRequest& request) mutable {
    if (!std::bernoulli_distribution(share)(random)) return ProxyFault::kNone;
    std::vector<ProxyFault> fitting = all;
    std::erase_if(fitting, [&](ProxyFault fault) { return !fits(fault, request); });
    return fitting.empty() ? ProxyFault::kNone : fitting[random() % fitting.size()];
  });
}

std::vector<ProxiedRequest> S3Proxy::requests() const {
  const std::lock_guard lock(mutex_);
  return requests_;
}

ProxyTotals S3Proxy::totals(const Filter& filter) const {
  ProxyTotals sum;
  const std::lock_guard lock(mutex_);
  for (const ProxiedRequest& request : requests_) {
    if (filter && !filter(request)) continue;
    ++sum.requests;
    sum.up_bytes += request.up_bytes;
    sum.down_bytes += request.down_bytes;
    sum.faults += request.fault == ProxyFault::kNone ? 0 : 1;
  }
  return sum;
}

void S3Proxy::forget_requests() {
  const std::lock_guard lock(mutex_);
  forgotten_ += requests_.size();
  requests_.clear();
}

}  // namespace regenfs::test
