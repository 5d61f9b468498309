#include "tests/bucket/rig/memory_bucket.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "tests/bucket/rig/s3_server.h"
#include "tests/remote/relay/relay.h"

namespace regenfs::test {
namespace {

constexpr std::string_view kBucketPath = "/memory/";
constexpr int kKeysInAPage = 20;

std::string time_header(const char* name, std::time_t time) {
  std::tm parts{};
  std::array<char, 40> text{};
  std::strftime(text.data(), text.size(), "%a, %d %b %Y %H:%M:%S GMT", gmtime_r(&time, &parts));
  return fmt::format("{}: {}\r\n", name, text.data());
}

std::string error_xml(const char* code) {
  return fmt::format("<Error><Code>{}</Code></Error>", code);
}

BucketCall read_call(Wire& client) {
  BucketCall call{.head = client.read_head()};
  call.method = call.head.word(0);
  call.body = client.read_body(call.head);
  std::istringstream target(call.head.word(1));
  std::string path;
  std::getline(target, path, '?');
  call.key = without_percent_codes(path.substr(std::min(path.size(), kBucketPath.size())));
  for (std::string pair; std::getline(target, pair, '&');) {
    const std::size_t sign = pair.find('=');
    call.query[pair.substr(0, sign)] = without_percent_codes(pair.substr(sign + 1));
  }
  return call;
}

}  // namespace

MemoryBucket::MemoryBucket()
    : listener_(listen_on_loopback()), acceptor_([this] { accept_clients(); }) {
  use_credentials({"any", "thing"});
}

MemoryBucket::~MemoryBucket() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    shutdown(listener_.get(), SHUT_RDWR);
    for (const Wire& client : clients_) shutdown(client.socket(), SHUT_RDWR);
  }
  acceptor_.join();
  for (std::thread& thread : threads_) thread.join();
}

int MemoryBucket::port() const { return port_of(listener_); }

std::string MemoryBucket::location(const std::string& prefix, int via_port) const {
  return fmt::format("s3:/{}{}?endpoint=http://127.0.0.1:{}", kBucketPath, prefix,
                     via_port != 0 ? via_port : port());
}

void MemoryBucket::accept_clients() {
  while (true) {
    member::Descriptor socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    const std::lock_guard lock(mutex_);
    if (stopping_) return;
    if (socket.get() < 0) continue;
    threads_.emplace_back([this, client = clients_.emplace(clients_.end(), std::move(socket))] {
      try {
        while (true) serve(*client);
      } catch (const WireEnded&) {
        const std::lock_guard ending(mutex_);
        clients_.erase(client);
      }
    });
  }
}

void MemoryBucket::serve(Wire& client) {
  const BucketCall call = read_call(client);
  std::unique_lock lock(mutex_);
  const CallFate fate = rule_ ? rule_(call) : CallFate{};
  Answer answer = fate.held ? Answer{} : carry_out(call);
  if (fate.held && call.method != "GET") held_.push_back(call);
  if (fate.status != 0) answer = {fate.status, error_xml("Injected")};
  answer.headers += time_header("date", now());
  lock.unlock();
  client.write(fmt::format("HTTP/1.1 {} \r\n{}content-length: {}\r\n\r\n{}", answer.status,
                           answer.headers, answer.body.size(), answer.body));
}

MemoryBucket::Answer MemoryBucket::carry_out(const BucketCall& call) {
  if (call.method == "PUT") return store(call);
  if (call.method == "GET") return call.key.empty() ? list(call.query) : fetch(call);
  objects_.erase(call.key);
  for (const std::string& key : xml_elements(call.body, "Key")) objects_.erase(key);
  return {200, "<DeleteResult/>"};
}

MemoryBucket::Answer MemoryBucket::store(const BucketCall& call) {
  const auto old = objects_.find(call.key);
  const std::string tag = old == objects_.end() ? "" : old->second.tag;
  const std::string wanted = call.head.get("if-match");
  if (wanted.empty() ? !call.head.get("if-none-match").empty() && !tag.empty()
                     : wanted != tag && '"' + wanted + '"' != tag) {
    return {412, error_xml("PreconditionFailed")};
  }
  const StoredObject& made =
      objects_[call.key] = {call.body, fmt::format("\"{}\"", ++writes_), now()};
  if (on_store_) on_store_(call.key);
  return {200, "", fmt::format("etag: {}\r\n", made.tag)};
}

MemoryBucket::Answer MemoryBucket::fetch(const BucketCall& call) const {
  const auto found = objects_.find(call.key);
  if (found == objects_.end()) return {404, error_xml("NoSuchKey")};
  const StoredObject& object = found->second;
  const std::string headers =
      fmt::format("etag: {}\r\n{}", object.tag, time_header("last-modified", object.time));
  const std::string range = call.head.get("range");
  if (range.empty()) return {200, object.contents, headers};
  const std::size_t first = std::stoull(range.substr(range.find('=') + 1));
  if (first >= object.contents.size()) return {416, error_xml("InvalidRange")};
  const std::string part =
      object.contents.substr(first, std::stoull(range.substr(range.find('-') + 1)) + 1 - first);
  // As rclone does. The real server of the other tests answers 206.
  return {200, part,
          fmt::format("{}content-range: bytes {}-{}/{}\r\n", headers, first,
                      first + part.size() - 1, object.contents.size())};
}

MemoryBucket::Answer MemoryBucket::list(std::map<std::string, std::string> query) const {
  const std::string& prefix = query["prefix"];
  std::string last = query["continuation-token"];
  std::string entries;
  int count = 0;
  for (const auto& [key, object] : objects_) {
    if (!key.starts_with(prefix)) continue;
    const std::size_t slash = query.contains("delimiter") ? key.find('/', prefix.size()) : key.npos;
    const std::string name = slash == key.npos ? key : key.substr(0, slash + 1);
    if (name <= last) continue;
    if (++count > kKeysInAPage) break;
    last = name;
    entries += slash == key.npos
                   ? fmt::format("<Contents><Key>{}</Key><Size>{}</Size></Contents>", name,
                                 object.contents.size())
                   : fmt::format("<CommonPrefixes><Prefix>{}</Prefix></CommonPrefixes>", name);
  }
  return {200,
          fmt::format("<ListBucketResult>{}<IsTruncated>{}</IsTruncated><NextContinuationToken>"
                      "{}</NextContinuationToken></ListBucketResult>",
                      entries, count > kKeysInAPage, last)};
}

void MemoryBucket::set_rule(Rule rule, Listener listener) {
  const std::lock_guard lock(mutex_);
  rule_ = std::move(rule);
  on_store_ = std::move(listener);
}

bool MemoryBucket::land(std::uint64_t pick) {
  const std::lock_guard lock(mutex_);
  if (held_.empty()) return false;
  const auto chosen = held_.begin() + static_cast<std::ptrdiff_t>(pick % held_.size());
  carry_out(*chosen);
  held_.erase(chosen);
  return true;
}

void MemoryBucket::advance_clock(int seconds) {
  const std::lock_guard lock(mutex_);
  clock_ahead_ += seconds;
}

std::map<std::string, std::string> MemoryBucket::objects() const {
  const std::lock_guard lock(mutex_);
  std::map<std::string, std::string> all;
  for (const auto& [key, object] : objects_) all[key] = object.contents;
  return all;
}

void MemoryBucket::put(const std::string& key, const std::string& contents) {
  const std::lock_guard lock(mutex_);
  store({.key = key, .body = contents});
}

}  // namespace regenfs::test
