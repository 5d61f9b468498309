#include "fs/member/port.h"

#include <fmt/format.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "fs/member/disk_arm.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::member {
namespace {

using Clock = std::chrono::steady_clock;
using Kind = MemberError::Kind;

constexpr int kDemandThreads = 4;

std::optional<MemberError> attempt(const Port::Call& call, Member& member) {
  try {
    call(member);
    return std::nullopt;
  } catch (const MemberError& error) {
    return error;
  } catch (const std::exception& error) {
    return MemberError(Kind::kIo, error.what());
  }
}

Port::Call with_arm(std::shared_ptr<DiskArm> arm, Lane lane, Weight weight, Port::Call call) {
  if (lane != Lane::kDemand && weight != Weight::kBackground) return call;
  return [arm = std::move(arm), lane, call = std::move(call)](Member& member) {
    if (lane == Lane::kDemand) {
      arm->run_urgent(call, member);
    } else {
      arm->run_in_background(call, member, lane == Lane::kWrite);
    }
  };
}

}  // namespace

struct Ticket::Job {
  Port::Call call;
  std::optional<MemberError> error;
  Clock::time_point end_time;
  std::atomic<bool> done = false;
};

// Shared with the threads, which may be stuck for longer than the port lasts.
struct Ticket::Queues : std::enable_shared_from_this<Queues> {
  struct Queue {
    std::deque<std::shared_ptr<Job>> jobs;
    std::condition_variable wake;
    int threads = 0;
    int idle_threads = 0;
    int running = 0;
  };

  std::weak_ptr<Member> member;
  Clock::duration timeout{};
  const std::shared_ptr<DiskArm> arm = std::make_shared<DiskArm>();

  std::mutex mutex;
  std::condition_variable finished;
  std::array<Queue, 3> lanes;
  std::vector<Clock::time_point> started;  // Of the calls that are running in threads.
  std::optional<MemberError> write_failure;
  std::optional<MemberError> refusal;  // Set once it is closed or dead.
  bool dead = false;

  Queue& queue(Lane lane) { return lanes[static_cast<int>(lane)]; }

  int limit(Lane lane, const Traits& traits) const {
    if (lane == Lane::kWrite) return 1;
    return lane == Lane::kDemand ? kDemandThreads : std::max(1, traits.stream_depth);
  }

  // Runs a job with the lock released meanwhile. Its captures are freed before it counts as done.
  void run(std::unique_lock<std::mutex>& lock, Lane lane, Job& job, bool timed = false) {
    std::optional<MemberError> error = refusal;
    if (!error && lane == Lane::kWrite) error = write_failure;
    ++queue(lane).running;
    lock.unlock();
    if (!error) {
      const std::shared_ptr<Member> target = member.lock();
      error = target ? attempt(job.call, *target) : MemberError(Kind::kGone, "it was released");
    }
    job.call = nullptr;
    if (timed) job.end_time = Clock::now();
    lock.lock();
    --queue(lane).running;
    if (error && lane == Lane::kWrite && error->kind() != Kind::kNoSpace) write_failure = error;
    job.error = std::move(error);
    job.done = true;
  }

  void work(Lane lane) {
    Queue& own = queue(lane);
    std::unique_lock lock(mutex);
    for (;;) {
      ++own.idle_threads;
      own.wake.wait(lock, [&] {
        return own.jobs.empty() ? refusal.has_value() : lane != Lane::kWrite || own.running == 0;
      });
      --own.idle_threads;
      if (own.jobs.empty()) break;
      const std::shared_ptr<Job> job = std::move(own.jobs.front());
      own.jobs.pop_front();
      const Clock::time_point start = started.emplace_back(Clock::now());
      run(lock, lane, *job, true);
      started.erase(std::ranges::find(started, start));
      finished.notify_all();
    }
    --own.threads;
    finished.notify_all();
  }

  void spawn(Lane lane) {
    quiet_thread([self = shared_from_this(), lane] { self->work(lane); }).detach();
    ++queue(lane).threads;
  }

  void refuse(const MemberError& error) {
    if (!refusal) refusal = error;
    for (Queue& lane : lanes) lane.wake.notify_all();
  }

  Clock::duration tick() const {
    return std::min<Clock::duration>(timeout / 8, std::chrono::seconds(1));
  }

  // Returns once `ready`, or once the port is dead.
  template <typename Ready>
  void await(std::unique_lock<std::mutex>& lock, Ready ready) {
    // Two ticks, so that the first one after this process was stopped does not condemn the member.
    for (int overdue_ticks = 0; !ready() && !dead;) {
      if (finished.wait_for(lock, tick(), [&] { return ready() || dead; })) return;
      overdue_ticks = overdue() ? overdue_ticks + 1 : 0;
      if (overdue_ticks >= 2) expire();
    }
  }

  bool overdue() const {
    if (started.empty()) return false;
    const std::shared_ptr<Member> target = member.lock();
    const Clock::time_point last_step = target ? target->last_progress() : Clock::time_point();
    return Clock::now() - std::max(started.front(), last_step) > timeout;
  }

  void expire() {
    const std::shared_ptr<Member> target = member.lock();
    if (target && target->traits().keeps_deadline) return;
    dead = true;
    refusal.reset();
    refuse({Kind::kUnreachable, fmt::format("it did not answer within {:g} s",
                                            std::chrono::duration<double>(timeout).count())});
    // Frees their buffers, which the stuck threads would otherwise keep.
    for (Queue& lane : lanes) {
      for (const std::shared_ptr<Job>& job : lane.jobs) job->call = nullptr;
      lane.jobs.clear();
    }
    if (target) target->interrupt();
    finished.notify_all();
  }
};

bool Ticket::done() const { return !job_ || job_->done; }

std::optional<MemberError> Ticket::wait() const {
  if (!job_) return std::nullopt;
  if (!job_->done) {
    std::unique_lock lock(queues_->mutex);
    queues_->await(lock, [&] { return job_->done.load(); });
    if (!job_->done) return queues_->refusal;
  }
  return job_->error;
}

bool Ticket::wait_for(std::chrono::duration<double> limit) const {
  if (done()) return true;
  std::unique_lock lock(queues_->mutex);
  const auto over = [&] { return job_->done || queues_->dead; };
  // As in await(), the deadline counts only if it has passed both before and after a whole tick.
  const bool was_overdue = limit >= queues_->tick() && queues_->overdue();
  if (queues_->finished.wait_for(lock, limit, over)) return true;
  if (was_overdue && queues_->overdue()) queues_->expire();
  return over();
}

Clock::time_point Ticket::end_time() const {
  return job_ && job_->done ? job_->end_time : Clock::time_point();
}

Port::Port(std::shared_ptr<Member> member, bool threads, std::chrono::duration<double> timeout)
    : member_(std::move(member)), threads_(threads), queues_(std::make_shared<Ticket::Queues>()) {
  queues_->member = member_;
  queues_->timeout = std::chrono::duration_cast<Clock::duration>(timeout);
}

Ticket Port::submit(Lane lane, Weight weight, Call call) {
  Ticket ticket;
  ticket.job_ = std::make_shared<Ticket::Job>();
  const Traits traits = member_->traits();
  const bool on_local_disk = threads_ && !traits.instant && !traits.remote;
  ticket.job_->call =
      on_local_disk ? with_arm(queues_->arm, lane, weight, std::move(call)) : std::move(call);
  Ticket::Queues::Queue& queue = queues_->queue(lane);
  std::unique_lock lock(queues_->mutex);
  const bool its_turn = lane != Lane::kWrite || (queue.jobs.empty() && queue.running == 0);
  if (!threads_ || queues_->refusal || (traits.instant && weight == Weight::kSmall && its_turn)) {
    queues_->run(lock, lane, *ticket.job_);
    if (!queue.jobs.empty()) queue.wake.notify_all();
    return ticket;
  }
  ticket.queues_ = queues_;
  if (static_cast<int>(queue.jobs.size()) >= queue.idle_threads &&
      queue.threads < queues_->limit(lane, traits)) {
    queues_->spawn(lane);
  }
  queue.jobs.push_back(ticket.job_);
  lock.unlock();
  queue.wake.notify_one();
  return ticket;
}

void Port::close() {
  {
    std::unique_lock lock(queues_->mutex);
    if (queues_->refusal) return;
    queues_->refuse({Kind::kGone, "it was released"});
    queues_->await(lock, [&] {
      return std::ranges::all_of(queues_->lanes,
                                 [](const auto& lane) { return lane.threads == 0; });
    });
    if (queues_->dead) return;
  }
  attempt([](Member& member) { member.unlock(); }, *member_);
}

}  // namespace regenfs::member
