#include "fs/member/bucket/s3_transport.h"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <list>
#include <mutex>
#include <random>
#include <thread>

#include "config/text.h"
#include "fs/member/bucket/s3_attempt.h"
#include "fs/member/bucket/s3_signature.h"
#include "fs/member/bucket/s3_verdict.h"
#include "fs/member/member_error.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::member::bucket {
namespace {

using RequestClock = S3Attempt::Clock;
using RequestSeconds = std::chrono::duration<double>;

constexpr int kMaxRunning = 32;
// A try is given up when no byte has moved for this share of the timeout. The next waits longer.
constexpr double kStallShare = 1.0 / 6;
// On a slow link one try may take longer than the timeout. So many of those start the count anew.
constexpr int kMaxSlowTries = 4;
constexpr RequestSeconds kFirstRetryPause{0.02};
constexpr RequestSeconds kLongestRetryPause{2};
// For a server that has never answered, so that a wrong address is reported soon.
constexpr int kTriesForFirstContact = 4;
constexpr std::chrono::milliseconds kWatchInterval{100};
constexpr std::chrono::milliseconds kIdleInterval{3'600'000};
// A turn of the loop that takes this much too long shows that the process was stopped.
constexpr std::chrono::seconds kSignOfAStop{1};

RequestClock::duration ticks(RequestSeconds time) {
  return std::chrono::duration_cast<RequestClock::duration>(time);
}

CURLM* new_multi_handle() {
  static const CURLcode kStarted = curl_global_init(CURL_GLOBAL_DEFAULT);
  CURLM* const multi = kStarted == CURLE_OK ? curl_multi_init() : nullptr;
  if (multi == nullptr) throw MemberError(MemberError::Kind::kUnreachable, "libcurl cannot start");
  curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, long{kMaxRunning});
  return multi;
}

}  // namespace

class S3Transport::Loop {
 public:
  Loop(config::BucketLocation location, RequestSeconds timeout)
      : location_(std::move(location)), timeout_(timeout) {}
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  ~Loop() {
    cancel(true);
    if (thread_.joinable()) thread_.join();
  }

  PendingReply start(S3Request request) {
    const std::lock_guard lock(mutex_);
    if (interrupted_) throw interruption();
    if (!thread_.joinable()) {
      access_ = BucketAccess::find(location_);
      multi_.reset(new_multi_handle());
      thread_ = quiet_thread([this] { run(); });
    }
    Job& job = arrived_.emplace_back();
    job.number = ++started_;
    job.request = std::move(request);
    curl_multi_wakeup(multi_.get());
    return PendingReply(job.promise);
  }

  void cancel(bool for_good) {
    const std::lock_guard lock(mutex_);
    interrupted_ = interrupted_ || for_good;
    cancelled_ = started_;
    if (multi_) curl_multi_wakeup(multi_.get());
  }

  std::atomic<bool> silent = false;
  std::atomic<bool> saw_versions = false;

 private:
  struct Job {
    std::uint64_t number = 0;
    S3Request request;
    std::promise<PendingReply::Ending> promise;
    std::unique_ptr<S3Attempt> attempt;  // Null while it waits for its next try.
    RequestClock::time_point due;
    std::optional<RequestClock::time_point> failing_since;
    int tries = 0;
    int stalls = 0;
    int credentials = 0;  // Which ones its last try had.
    std::uint64_t downloaded_bytes = 0;
    bool ended = false;
  };

  static MemberError interruption() { return {MemberError::Kind::kUnreachable, "it was released"}; }

  void run() {
    for (;;) {
      std::unique_lock lock(mutex_);
      jobs_.splice(jobs_.end(), arrived_);
      const std::uint64_t cancelled = cancelled_;
      const bool stopping = interrupted_;
      lock.unlock();
      fail_up_to(cancelled, interruption().what());
      if (stopping) return;
      try {
        turn();
      } catch (const std::exception& error) {
        fail_up_to(UINT64_MAX, error.what());
      }
    }
  }

  void fail_up_to(std::uint64_t number, const char* problem) {
    for (; !jobs_.empty() && jobs_.front().number <= number; jobs_.pop_front())
      fail(jobs_.front(), problem);
  }

  void turn() {
    const RequestClock::time_point start = RequestClock::now();
    if (start > turn_due_ + kSignOfAStop) excused_until_ = start;
    for (Job& job : jobs_) {
      if (!job.attempt && job.due <= start && running_ < kMaxRunning) launch(job);
    }
    int count = 0;
    curl_multi_perform(multi_.get(), &count);
    while (const CURLMsg* message = curl_multi_info_read(multi_.get(), &count)) {
      const auto job = std::ranges::find_if(jobs_, [&](const Job& candidate) {
        return candidate.attempt && candidate.attempt->handle() == message->easy_handle;
      });
      conclude(*job, message->data.result);
    }
    for (Job& job : jobs_) {
      if (job.attempt) watch(job, start);
    }
    jobs_.remove_if([](const Job& job) { return job.ended; });

    const RequestClock::time_point now = RequestClock::now();
    std::chrono::milliseconds wait = jobs_.empty() ? kIdleInterval : kWatchInterval;
    for (const Job& job : jobs_) {
      if (job.attempt || running_ >= kMaxRunning) continue;
      wait = std::min(wait,
                      std::chrono::ceil<std::chrono::milliseconds>(std::max(job.due, now) - now));
    }
    turn_due_ = start + wait;
    curl_multi_poll(multi_.get(), nullptr, 0, static_cast<int>(wait.count()), nullptr);
  }

  void launch(Job& job) {
    job.attempt = std::make_unique<S3Attempt>(access_, job.request, job.stalls > 0);
    ++running_;
    ++job.tries;
    job.credentials = credentials_;
    curl_multi_add_handle(multi_.get(), job.attempt->handle());
  }

  // Ends the job's try, and returns what it brought.
  S3Reply withdraw(Job& job) {
    curl_multi_remove_handle(multi_.get(), job.attempt->handle());
    --running_;
    S3Reply reply = std::move(job.attempt->reply());
    job.attempt.reset();
    job.downloaded_bytes += reply.downloaded_bytes;
    return reply;
  }

  RequestSeconds patience_of(const Job& job) const {
    return std::min(timeout_, job.request.patience.value_or(timeout_));
  }

  RequestSeconds time_since(RequestClock::time_point time) const {
    return RequestClock::now() - std::max(time, excused_until_);
  }

  // What arrived before `looked` has been taken in.
  void watch(Job& job, RequestClock::time_point looked) {
    if (job.tries <= kMaxSlowTries && job.attempt->transfer_time() > timeout_ * kStallShare)
      job.failing_since.reset();
    const RequestClock::time_point moved = job.attempt->last_movement();
    const RequestSeconds quiet = looked - std::max(moved, excused_until_);
    const RequestSeconds limit = timeout_ * kStallShare * (job.stalls + 1);
    const bool out_of_time = quiet > std::min(limit, patience_of(job)) / 2 &&
                             time_since(job.failing_since.value_or(moved)) > patience_of(job);
    if (quiet < limit && !out_of_time) return;
    withdraw(job);
    ++job.stalls;
    if (!job.failing_since) job.failing_since = moved;
    retry(job, access_.server + " does not answer", RequestSeconds(0));
  }

  void conclude(Job& job, CURLcode result) {
    const std::string detail = job.attempt->describe(result);
    S3Reply reply = withdraw(job);
    const S3Verdict verdict = result == CURLE_OK ? judge_reply(access_, job.request, reply)
                                                 : judge_failure(access_, result, detail, reply);
    if (verdict == S3Verdict::kAnswer) {
      if ((reply.status == 400 || reply.status == 403) && has_newer_credentials(job)) return;
      answer(job, std::move(reply));
    } else if (verdict == S3Verdict::kHopeless ||
               (verdict == S3Verdict::kNobodyThere && !contacted_ &&
                job.tries >= kTriesForFirstContact)) {
      fail(job, reply.problem);
    } else {
      retry(job, reply.problem,
            RequestSeconds(config::parse_count(reply.header("retry-after")).value_or(0)));
    }
  }

  // Whatever renews temporary credentials rewrites their file.
  bool has_newer_credentials(const Job& job) {
    if (job.credentials != credentials_) return true;
    try {
      BucketCredentials found = BucketAccess::find(location_).credentials;
      if (found == access_.credentials) return false;
      access_.credentials = std::move(found);
      ++credentials_;
      return true;
    } catch (const MemberError&) {
      return false;
    }
  }

  void retry(Job& job, const std::string& problem, RequestSeconds asked_pause) {
    if (!job.failing_since) job.failing_since = RequestClock::now();
    const RequestSeconds left = patience_of(job) - time_since(*job.failing_since);
    if (left.count() <= 0) {
      return fail(job, fmt::format("{}; tried for {:g} s", problem, patience_of(job).count()));
    }
    const RequestSeconds pause =
        std::min(kLongestRetryPause, kFirstRetryPause * (1 << std::min(job.tries - 1, 10))) *
        std::uniform_real_distribution(0.5, 1.0)(random_);
    job.due = RequestClock::now() + ticks(std::min(left, std::max(pause, asked_pause)));
  }

  void answer(Job& job, S3Reply reply) {
    contacted_ = true;
    silent = false;
    if (reply.headers.contains("x-amz-version-id") && job.request.method == "PUT")
      saw_versions = true;
    reply.requests = job.tries;
    reply.downloaded_bytes = job.downloaded_bytes;
    job.request = {};
    job.ended = true;
    job.promise.set_value(std::move(reply));
  }

  void fail(Job& job, const std::string& problem) {
    if (job.ended) return;
    if (job.attempt) withdraw(job);
    silent = true;
    job.request = {};
    job.ended = true;
    job.promise.set_value(std::string(problem));
  }

  const config::BucketLocation location_;
  const RequestSeconds timeout_;

  std::mutex mutex_;
  std::list<Job> arrived_;
  std::uint64_t started_ = 0;    // The number of the last job.
  std::uint64_t cancelled_ = 0;  // The jobs up to this one are.
  bool interrupted_ = false;
  std::unique_ptr<CURLM, decltype(&curl_multi_cleanup)> multi_{nullptr, curl_multi_cleanup};
  std::thread thread_;

  // The rest is the thread's alone.
  BucketAccess access_;
  int credentials_ = 0;  // How often they have changed.
  std::list<Job> jobs_;
  int running_ = 0;
  bool contacted_ = false;
  RequestClock::time_point turn_due_;
  RequestClock::time_point excused_until_;  // The server is not to blame for the time before.
  std::minstd_rand random_{std::random_device()()};
};

S3Transport::S3Transport(config::BucketLocation location, std::chrono::duration<double> timeout)
    : loop_(std::make_unique<Loop>(std::move(location), timeout)) {}

S3Transport::~S3Transport() = default;

PendingReply S3Transport::start(S3Request request) {
  add_body_digests(request);
  try {
    return loop_->start(std::move(request));
  } catch (const std::exception&) {
    std::promise<PendingReply::Ending> failed;
    failed.set_exception(std::current_exception());
    return PendingReply(failed);
  }
}

void S3Transport::cancel() { loop_->cancel(false); }
void S3Transport::interrupt() { loop_->cancel(true); }
bool S3Transport::silent() const { return loop_->silent; }
bool S3Transport::saw_versions() const { return loop_->saw_versions; }

}  // namespace regenfs::member::bucket
