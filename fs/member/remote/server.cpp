#include "fs/member/remote/server.h"

#include <stdexcept>
#include <system_error>

namespace regenfs::member::remote {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMaxWorkers = 8;
// No request starts while this much waits for the link. Bulk work stops long before the rest.
constexpr std::size_t kMaxQueuedBytes = std::size_t{128} << 20;
constexpr std::size_t kMaxQueuedBulkBytes = std::size_t{16} << 20;
constexpr Clock::duration kGreetingTimeout = 60s;

bool is_change(const Request& request) {
  return request.operation == Operation::kWrite || request.operation == Operation::kResize ||
         request.operation == Operation::kRemove || request.operation == Operation::kRename;
}

bool changes_shard(const Request& change, ShardId shard) {
  return change.shard == shard ||
         (change.operation == Operation::kRename && change.new_name == shard);
}

bool runs_alone(const Request& request) {
  return request.operation == Operation::kOpen || request.operation == Operation::kLock ||
         request.operation == Operation::kUnlock;
}

bool reads_one_shard(const Request& request) {
  return request.operation == Operation::kRead || request.operation == Operation::kScan ||
         request.operation == Operation::kHelp;
}

// These take turns, so that the disk sees ascending reads, and their replies give way to others.
bool is_bulk(const Request& request) {
  return request.operation == Operation::kHelp ||
         (request.operation == Operation::kScan && request.scan.verify_slot >= 0);
}

bool must_follow(const Request& earlier, const Request& later) {
  return runs_alone(earlier) || runs_alone(later) || (is_bulk(earlier) && is_bulk(later)) ||
         (is_change(earlier) && (!reads_one_shard(later) || changes_shard(earlier, later.shard)));
}

}  // namespace

Server::Server(std::vector<std::string> allowed_folders)
    : service_(std::move(allowed_folders)), channel_(Side::kServer, kGreetingTimeout) {}

// Changes that arrived are still made, as they would have been on a local disk.
Server::~Server() {
  {
    const std::lock_guard lock(mutex_);
    ending_ = true;
    jobs_.remove_if([](const Job& job) { return !job.started && !is_change(job.request); });
  }
  wake_.notify_all();
  for (std::thread& worker : workers_) worker.join();
}

void Server::run(Channel::Descriptors descriptors) {
  if (channel_.run(descriptors, *this) == Channel::End::kSilent) {
    throw std::runtime_error("the client was silent for " + in_seconds(channel_.timeout()));
  }
}

void Server::greeted(const Greeting& greeting) {
  service_.set_client_knows_pools(greeting.knows_pools());
  channel_.set_timeout(std::clamp<Clock::duration>(
      std::chrono::milliseconds(greeting.timeout_milliseconds), 10ms, 24h));
}

std::size_t Server::body_limit(Message::Type /*type*/, std::uint32_t /*id*/) {
  const std::lock_guard lock(mutex_);
  if (jobs_.size() >= kWindowRequests) throw FormatError("too many requests are unanswered");
  return std::min(kMaxRequestBytes, kWindowBytes - job_bytes_);
}

void Server::received(Message message) {
  Job job{.message = std::move(message)};
  job.request = Request::decode(job.message.body);
  if (job.request.needs_pools() && !service_.client_knows_pools()) {
    throw FormatError("a request needs a newer protocol version than the client offered");
  }
  const std::lock_guard lock(mutex_);
  job_bytes_ += job.message.body.size();
  jobs_.push_back(std::move(job));
}

void Server::tick() {
  const std::lock_guard lock(mutex_);
  const Clock::time_point too_old = Clock::now() - channel_.timeout();
  for (const Job& job : jobs_) {
    if (job.started && std::max(*job.started, service_.last_progress()) < too_old) {
      throw std::runtime_error("the disk did not answer within " + in_seconds(channel_.timeout()));
    }
  }
  dispatch();
}

Server::Jobs::iterator Server::next_ready() {
  const std::size_t queued_bytes = ending_ ? 0 : channel_.queued_bytes();
  for (auto job = jobs_.begin(); job != jobs_.end(); ++job) {
    const auto holds_it_up = [&](const Job& earlier) {
      return must_follow(earlier.request, job->request);
    };
    if (!job->started &&
        queued_bytes <= (is_bulk(job->request) ? kMaxQueuedBulkBytes : kMaxQueuedBytes) &&
        std::none_of(jobs_.begin(), job, holds_it_up)) {
      return job;
    }
  }
  return jobs_.end();
}

// Finds a thread for one job. That thread does the same for the next.
void Server::dispatch() {
  if (ending_ || next_ready() == jobs_.end()) return;
  if (idle_workers_ > 0) {
    wake_.notify_one();
  } else if (workers_.size() < kMaxWorkers) {
    try {
      workers_.emplace_back([this] { work(); });
      ++idle_workers_;
    } catch (const std::system_error&) {
      if (workers_.empty()) throw;
    }
  }
}

void Server::work() {
  std::unique_lock lock(mutex_);
  for (;;) {
    Jobs::iterator job;
    wake_.wait(lock, [&] { return (job = next_ready()) != jobs_.end() || ending_; });
    if (job == jobs_.end()) return;
    job->started = Clock::now();
    --idle_workers_;
    dispatch();
    lock.unlock();
    Message reply = answer(*job);
    lock.lock();
    ++idle_workers_;
    channel_.send(std::move(reply),
                  is_bulk(job->request) ? Channel::Priority::kBulk : Channel::Priority::kNormal);
    job_bytes_ -= job->message.body.size();
    jobs_.erase(job);
  }
}

Message Server::answer(const Job& job) {
  const std::uint32_t id = job.message.id;
  try {
    return {Message::Type::kDone, id, service_.execute(job.request)};
  } catch (const MemberError& error) {
    return {Message::Type::kFailed, id, encode_error(error)};
  } catch (const std::exception& error) {
    return {Message::Type::kFailed, id, encode_error({MemberError::Kind::kIo, error.what()})};
  }
}

}  // namespace regenfs::member::remote
