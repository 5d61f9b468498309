#include "fs/member/bucket/lease.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <ctime>

#include "fs/member/bucket/life_sign.h"
#include "fs/member/bucket/s3_verdict.h"
#include "fs/util/quiet_thread.h"
#include "fs/util/text.h"

namespace regenfs::member::bucket {
namespace {

using LeaseSeconds = BucketLease::Seconds;

constexpr double kRenewalShare = 0.5;
// The holder stops short of the end, for clocks that run at different rates.
constexpr double kTrustedShare = 0.9;
// A server gives times in whole seconds, and may be several machines.
constexpr LeaseSeconds kServerClockSlack{3};
constexpr LeaseSeconds kLookInterval{0.5};
constexpr LeaseSeconds kRecentVerification{1};
constexpr LeaseSeconds kPatienceWithNeighbour{10};
constexpr LeaseSeconds kReleasePatience{5};
constexpr LeaseSeconds kPauseAfterFailure{1};
constexpr std::size_t kMaxFences = 64;

// Unlike the steady clock, it goes on while the host is suspended.
LeaseSeconds boot_time() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
}

// The time of day keeps terms apart even if someone deletes the lease. Nothing else rests on it.
std::uint64_t term_after(std::uint64_t term) {
  const auto now = std::chrono::floor<std::chrono::milliseconds>(
      std::chrono::system_clock::now().time_since_epoch());
  return std::max<std::uint64_t>(term + 1, std::max<std::int64_t>(now.count(), 0));
}

std::optional<LeaseRecord> record_in(const std::optional<S3Reply>& found) {
  return found ? LeaseRecord::parse(found->body) : std::nullopt;
}

std::string name_holder(const LeaseRecord& record) {
  if (record.token.empty()) return "another regenfs";
  return fmt::format("process {} on the host {}", record.process,
                     printable(record.host.substr(0, 255)));
}

}  // namespace

BucketLease::BucketLease(S3Client& client, const config::BucketLocation& location)
    : client_(client),
      writer_(client, location.conditional_writes),
      length_(location.lease_seconds) {}

void BucketLease::create() {
  const LeaseRecord blank{.released = true, .token = token_};
  const ConditionalWriter::Outcome outcome = writer_.replace(kLeaseKey, blank.text(), "");
  if (outcome.refusal) require_success(*outcome.refusal);
}

bool BucketLease::is_in_force(const S3Reply& found, const LeaseRecord& theirs) {
  // Copies of a running VM have the same boot id, and are told apart only by their names.
  const bool neighbour = !theirs.network.empty() && theirs.network == this_network() &&
                         theirs.host == this_host_name();
  if (theirs.released || (neighbour && !may_have_life_sign(theirs.token))) return false;
  const Seconds now = sighting_.looked = boot_time();
  if (const std::string tag = found.header("etag"); tag != sighting_.tag) {
    const bool renewed = !sighting_.tag.empty() && theirs.token == sighting_.token;
    sighting_ = {tag, theirs.token, now, renewed ? sighting_.token_since : now, now, renewed};
  }
  Seconds age = now - sighting_.tag_since;
  const std::optional<std::int64_t> date = time_in_header(found, "date");
  const std::optional<std::int64_t> written = time_in_header(found, "last-modified");
  if (date && written) age = std::max(age, Seconds(*date - *written) - kServerClockSlack);
  const Seconds length =
      theirs.milliseconds == 0 ? length_ : Seconds(static_cast<double>(theirs.milliseconds) / 1000);
  if (age >= length) return false;
  holder_.stays =
      sighting_.renewed || (neighbour && now - sighting_.token_since > kPatienceWithNeighbour);
  holder_.name = name_holder(theirs);
  if (!holder_.stays) {
    holder_.name += fmt::format(", whose lease ends in {:.0f} s unless it is renewed",
                                std::ceil((length - age).count()));
  }
  return true;
}

bool BucketLease::take(bool exclusive, const std::function<void()>& if_absent) {
  if (!sighting_.tag.empty() && boot_time() - sighting_.looked < kLookInterval) return false;
  verified_ = boot_time();
  const std::optional<S3Reply> found = client_.get(kLeaseKey);
  if (!found) if_absent();
  const LeaseRecord theirs = record_in(found).value_or(LeaseRecord{});
  if (found && theirs.token != token_ && is_in_force(*found, theirs)) return false;
  record_ = theirs;
  if (!exclusive) {
    read_only_.emplace(MemberError::Kind::kIo, "it is not locked for writing");
    return true;
  }
  if (!life_sign_) life_sign_ = raise_life_sign(token_);
  const LeaseRecord own{.term = term_after(theirs.term),
                        .milliseconds = static_cast<std::uint64_t>(length_.count() * 1000),
                        .token = token_,
                        .host = this_host_name(),
                        .process = static_cast<std::uint64_t>(getpid()),
                        .network = life_sign_ ? this_network() : "",
                        .fences = theirs.fences};
  renewed_ = boot_time();
  const ConditionalWriter::Outcome outcome =
      writer_.replace(kLeaseKey, own.text(), found ? found->header("etag") : "");
  if (outcome.refusal && outcome.refusal->status == 403) {
    read_only_.emplace(MemberError::Kind::kIo, outcome.refusal->problem);
    return true;
  }
  if (outcome.refusal) require_success(*outcome.refusal);
  if (!outcome.written) {
    holder_ = {name_holder(record_in(outcome.found).value_or(LeaseRecord{}))};
    return false;
  }
  record_ = own;
  tag_ = outcome.tag;
  renewed_by_server_clock_ = outcome.stored_at;
  needs_fence_ = !theirs.released || theirs.term == 0;
  renewer_ = quiet_thread([this] { keep_renewing(); });
  return true;
}

void BucketLease::begin_term(ChangeStamp last_found) {
  if (read_only_ || (!needs_fence_ && last_found.term < record().term)) return;
  const std::lock_guard writing(writing_);
  rewrite([&](LeaseRecord& next) {
    next.term = std::max(next.term, last_found.term + 1);
    // A fence with the same start is part of the new one.
    std::erase_if(next.fences, [&](const TermFence& old) { return old.last_found == last_found; });
    next.fences.push_back({last_found, next.term});
    if (next.fences.size() > kMaxFences) next.fences.erase(next.fences.begin());
  });
}

void BucketLease::release() {
  stop_renewing();
  if (read_only_) return;
  const std::lock_guard writing(writing_);
  rewrite([](LeaseRecord& next) { next.released = true; }, kReleasePatience);
  const std::lock_guard lock(mutex_);
  lost_.emplace(MemberError::Kind::kGone, "it is not locked");
  life_sign_ = {};
}

LeaseRecord BucketLease::record() const {
  const std::lock_guard lock(mutex_);
  return record_;
}

bool BucketLease::in_trouble() const {
  const std::lock_guard lock(mutex_);
  return lost_ || renewal_failed_;
}

void BucketLease::require() {
  if (read_only_) throw MemberError(*read_only_);
  const auto is_sure = [this] {
    const std::lock_guard lock(mutex_);
    if (lost_) throw MemberError(*lost_);
    return boot_time() - renewed_ < length_ * kTrustedShare;
  };
  if (is_sure()) return;
  // A renewal that succeeds proves that nobody took the lease before this call.
  const std::lock_guard writing(writing_);
  if (!is_sure()) rewrite([](LeaseRecord&) {});
}

void BucketLease::confirm(const S3Reply& reply) {
  require_success(reply);
  require();
  const std::optional<std::int64_t> stored_at = time_in_header(reply, "date");
  {
    const std::lock_guard lock(mutex_);
    if (!stored_at || !renewed_by_server_clock_ ||
        Seconds(*stored_at - *renewed_by_server_clock_) < length_ * kTrustedShare) {
      return;
    }
  }
  const std::lock_guard writing(writing_);
  rewrite([](LeaseRecord&) {});
}

void BucketLease::verify() {
  const Seconds asked = boot_time();
  if (const std::optional<S3Reply> found = client_.get(kLeaseKey); !is_own(found)) lose(found);
  const std::lock_guard lock(mutex_);
  if (lost_) throw MemberError(*lost_);
  verified_ = asked;
}

void BucketLease::verify_unless_recent() {
  {
    const std::lock_guard lock(mutex_);
    if (boot_time() - verified_ < kRecentVerification) return;
  }
  verify();
}

bool BucketLease::is_own(const std::optional<S3Reply>& found) const {
  return record_in(found).value_or(LeaseRecord{}).token == record().token;
}

void BucketLease::lose(const std::optional<S3Reply>& found) {
  const std::optional<LeaseRecord> theirs = record_in(found);
  const std::lock_guard lock(mutex_);
  if (!lost_) {
    lost_.emplace(MemberError::Kind::kGone,
                  theirs && theirs->term != 0
                      ? fmt::format("its lease was taken over by {}", name_holder(*theirs))
                      : "its objects, or at least its lease, were deleted or overwritten");
  }
  life_sign_ = {};
  throw MemberError(*lost_);
}

void BucketLease::rewrite(const std::function<void(LeaseRecord&)>& change,
                          std::optional<Seconds> patience) {
  LeaseRecord next;
  {
    const std::lock_guard lock(mutex_);
    if (lost_) throw MemberError(*lost_);
    next = record_;
  }
  change(next);
  for (;;) {
    next.renewals = ++writes_;
    const Seconds sent = boot_time();
    const ConditionalWriter::Outcome outcome =
        writer_.replace(kLeaseKey, next.text(), tag_, patience);
    if (outcome.refusal) require_success(*outcome.refusal);
    if (!outcome.written && !is_own(outcome.found)) lose(outcome.found);
    const std::string before = std::exchange(tag_, outcome.tag);
    if (outcome.written) {
      const std::lock_guard lock(mutex_);
      record_ = std::move(next);
      renewed_ = sent;
      renewed_by_server_clock_ = outcome.stored_at;
      renewal_failed_ = false;
      return;
    }
    // A new tag is that of an earlier renewal, which was given up and landed after all.
    if (before == tag_) {
      throw MemberError(MemberError::Kind::kUnreachable, "the server refuses to renew the lease");
    }
  }
}

void BucketLease::keep_renewing() {
  std::unique_lock lock(mutex_);
  for (Seconds least_pause{0}; !lost_;) {
    const Seconds pause = std::max(least_pause, renewed_ + length_ * kRenewalShare - boot_time());
    if (stopped_.wait_for(lock, pause, [this] { return stopping_; })) return;
    if (boot_time() - renewed_ < length_ * kRenewalShare) continue;
    lock.unlock();
    try {
      const std::lock_guard writing(writing_);
      rewrite([](LeaseRecord&) {});
      least_pause = {};
    } catch (const std::exception&) {
      // require() meets the same, if it lasts.
      least_pause = std::clamp(2 * least_pause, kPauseAfterFailure, length_);
    }
    lock.lock();
    renewal_failed_ = least_pause.count() > 0;
  }
}

void BucketLease::stop_renewing() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stopped_.notify_all();
  if (renewer_.joinable()) renewer_.join();
}

}  // namespace regenfs::member::bucket
