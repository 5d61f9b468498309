#include "fs/member/remote/reconnecting_member.h"

#include <fmt/format.h>

#include <algorithm>
#include <condition_variable>
#include <future>
#include <mutex>
#include <optional>
#include <thread>

#include "fs/member/remote/change_journal.h"
#include "fs/util/io_counters.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::member::remote {
namespace {

class ReconnectingMember final : public Member {
 public:
  using Link = std::shared_ptr<Member>;

  ReconnectingMember(std::function<Link()> make_link, std::chrono::duration<double> timeout)
      : make_link_(std::move(make_link)),
        timeout_(std::min<Seconds>(timeout, std::chrono::hours(24))),
        link_(make_link_()),
        traits_(link_->traits()) {}

  Traits traits() const override { return traits_; }

  Probe probe() override {
    Probe found;
    call([&](Member& link) { found = link.probe(); },
         [&] {
           if (exclusive_.has_value()) journal_.note_labels(found.labels);
         });
    return found;
  }

  void create() override {
    call([](Member& link) { link.create(); });
  }

  bool try_lock(bool exclusive) override {
    forget_lock();
    bool locked = false;
    call([&](Member& link) { locked = link.try_lock(exclusive); },
         [&] {
           if (locked) exclusive_ = exclusive;
         });
    return locked;
  }

  void unlock() override {
    forget_lock();
    call([](Member& link) { link.unlock(); });
  }

  void check() override {
    call([](Member& link) { link.check(); });
  }

  Capacity capacity() override {
    return ask([](Member& link) { return link.capacity(); });
  }

  void write_label(int copy, ByteView bytes) override {
    IoTimer timer(io_counters(), IoKind::kWrite);
    change([&] { journal_.begin_label(copy, bytes); },
           [&](Member& link) { link.write_label(copy, bytes); }, [&] { journal_.end_label(copy); });
    timer.add_bytes(bytes.size());
  }

  std::vector<ShardSize> list_shards(bool sizes) override {
    return ask([&](Member& link) { return link.list_shards(sizes); });
  }

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    return timer.add_bytes(ask([&](Member& link) { return link.read(shard, offset, out); }));
  }

  void flush_shard(ShardId shard) override {
    change([&] { journal_.note_flush(shard); }, [&](Member& link) { link.flush_shard(shard); },
           [] {});
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    std::size_t total = 0;
    for (const ByteView piece : pieces) total += piece.size();
    auto bytes = std::make_shared<Bytes>();
    bytes->reserve(total);
    for (const ByteView piece : pieces) bytes->insert(bytes->end(), piece.begin(), piece.end());
    IoTimer timer(io_counters(), IoKind::kWrite);
    record({Change::Kind::kWrite, shard, offset, std::move(bytes)});
    timer.add_bytes(total);
  }

  void resize(ShardId shard, std::uint64_t bytes) override {
    record({Change::Kind::kResize, shard, bytes});
  }

  void remove(ShardId shard) override { record({Change::Kind::kRemove, shard}); }

  void rename(ShardId from, ShardId to) override {
    change([&] { journal_.note_rename(from, to); }, [&](Member& link) { link.rename(from, to); },
           [] {});
  }

  void sync() override {
    {
      const std::lock_guard lock(mutex_);
      if (lost_) throw MemberError(*lost_);
    }
    const IoTimer timer(io_counters(), IoKind::kSync);
    change([] {}, [](Member& link) { link.sync(); }, [&] { journal_.note_synced(); });
  }

  ScanReply scan(const ScanRequest& request) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    ScanReply reply = ask([&](Member& link) { return link.scan(request); });
    timer.add_bytes(reply.counts.disk_read_bytes);
    return reply;
  }

  HelpReply help(const HelpRequest& request, ByteSpan out) override {
    IoTimer timer(io_counters(), IoKind::kRead);
    HelpReply reply = ask([&](Member& link) { return link.help(request, out); });
    timer.add_bytes(reply.counts.disk_read_bytes);
    return reply;
  }

  void interrupt() override {
    const std::lock_guard lock(mutex_);
    interrupted_ = true;
    link_->interrupt();
  }

  bool link_ended() const override {
    const std::lock_guard lock(mutex_);
    return link_->link_ended();
  }

  void allow_reconnection(const Reconnection& reconnection) override {
    const std::lock_guard lock(mutex_);
    reconnection_ = reconnection;
  }

 private:
  using Change = ChangeJournal::Change;
  using Kind = MemberError::Kind;
  using Seconds = std::chrono::duration<double>;
  using Time = std::chrono::time_point<std::chrono::steady_clock, Seconds>;
  using Step = std::function<void()>;
  using Call = std::function<void(Member&)>;

  // Links that share a cause end at nearly the same time, and only then is it clear who is needed.
  static constexpr Seconds kGatheringTime{0.25};
  // They come back together too, and the last of them should not be dropped for being last.
  static constexpr Seconds kStragglingTime{2};
  static constexpr Seconds kTick{0.05};
  static constexpr Seconds kLongestPause{1};

  // One attempt to get a link back.
  struct Outage {
    Reconnection user;
    ChangeJournal journal;
    bool exclusive = false;
    Time deadline;
    Time last_needed;
  };

  static Time now() { return std::chrono::steady_clock::now(); }

  void forget_lock() {
    const std::lock_guard lock(mutex_);
    exclusive_.reset();
    journal_ = {};
  }

  // `succeeded` runs with mutex_ held, so that no replay can miss what it notes.
  void call(const Call& work, const Step& succeeded = nullptr) {
    for (std::optional<Time> deadline;;) {
      const Link link = link_in_use();
      try {
        work(*link);
        const std::lock_guard lock(mutex_);
        if (link != link_ || reconnecting_) continue;
        if (succeeded) succeeded();
        return;
      } catch (const MemberError& error) {
        if (error.kind() != Kind::kUnreachable || !link->link_ended()) throw;
        if (!deadline) deadline = now() + timeout_;
        replace(link, error, *deadline);
      }
    }
  }

  template <typename Work, typename Result = std::invoke_result_t<Work, Member&>>
  Result ask(const Work& work) {
    Result result{};
    call([&](Member& link) { result = work(link); });
    return result;
  }

  // The two steps run with mutex_ held.
  void change(const Step& before, const Call& work, const Step& succeeded) {
    const std::lock_guard one_at_a_time(change_mutex_);
    {
      const std::lock_guard lock(mutex_);
      before();
    }
    try {
      call(work, succeeded);
    } catch (const MemberError& error) {
      const std::lock_guard lock(mutex_);
      if (error.kind() != Kind::kNoSpace && error.kind() != Kind::kNoShard) journal_.note_failure();
      throw;
    }
  }

  void record(const Change& made) {
    bool full = false;
    change([&] { journal_.prepare_for(made); }, [&](Member& link) { made.apply(link); },
           [&] {
             journal_.add(made);
             full = journal_.unsynced_bytes() >= kMaxJournalBytes;
           });
    if (!full) return;
    try {
      sync();
    } catch (const MemberError& error) {
      // The far side reports a failed sync only once, and the caller's own sync must hear of it.
      const std::lock_guard lock(mutex_);
      lost_ = error;
      throw;
    }
  }

  Link link_in_use() {
    std::unique_lock lock(mutex_);
    settled_.wait(lock, [&] { return !reconnecting_; });
    if (failure_) throw MemberError(*failure_);
    return link_;
  }

  // Unless another thread has seen to it, puts a new link in place of `ended` or sets failure_.
  void replace(const Link& ended, const MemberError& cause, Time deadline) {
    std::unique_lock lock(mutex_);
    if (ended != link_ || reconnecting_ || failure_) return;
    if (!exclusive_.has_value() || !reconnection_.needed) {
      failure_ = cause;
      return;
    }
    Outage outage{reconnection_, journal_, *exclusive_, deadline};
    reconnecting_ = true;
    lock.unlock();
    Link fresh;
    std::string why_not;
    try {
      fresh = reconnect(outage, cause);
    } catch (const std::exception& error) {
      why_not = fmt::format(", and {}", error.what());
    }
    lock.lock();
    if (fresh) {
      link_ = fresh;
    } else {
      failure_.emplace(Kind::kUnreachable, cause.what() + why_not);
    }
    reconnecting_ = false;
    settled_.notify_all();
  }

  // Null if the volume can do without the member. Throws if it cannot be had back.
  Link reconnect(Outage& outage, const MemberError& cause) {
    if (!outage.user.needed()) {
      std::this_thread::sleep_for(std::min(kGatheringTime, timeout_ / 4));
      if (!outage.user.needed()) return nullptr;
    }
    if (const std::string why = outage.journal.obstacle(); !why.empty()) {
      throw MemberError(Kind::kGone, why);
    }
    outage.last_needed = now();
    outage.user.tell(fmt::format("is away: {}. The volume needs it, and waits up to {:g} s",
                                 cause.what(), timeout_.count()));
    std::string last_error;
    for (Seconds pause = kTick; is_wanted(outage) && now() < outage.deadline;
         pause = std::min({2 * pause, kLongestPause, timeout_ / 8})) {
      Link link = make_link_();
      try {
        restore(*link, outage);
        outage.user.tell("is back, and has lost nothing");
        return link;
      } catch (const MemberError& error) {
        if (error.kind() != Kind::kUnreachable) throw;
        if (now() < outage.deadline) last_error = fmt::format(" ({})", error.what());
      }
      std::this_thread::sleep_until(std::min(now() + pause, outage.deadline));
    }
    if (now() < outage.deadline) return nullptr;
    throw MemberError(Kind::kUnreachable,
                      fmt::format("it was not back within {:g} s{}", timeout_.count(), last_error));
  }

  bool is_wanted(Outage& outage) {
    if (outage.user.needed()) outage.last_needed = now();
    return !interrupted_ && now() - outage.last_needed < kStragglingTime;
  }

  // A login can hang, so it runs in another thread while this one watches the time. The replay may
  // outlast the deadline, as any transfer may while bytes keep moving.
  void restore(Member& link, Outage& outage) {
    std::atomic<bool> locked = false;
    std::packaged_task<void()> task([&] {
      // After a restart, the member's disk may be mounted later than sshd starts.
      if (link.probe().contents != Probe::Contents::kMember) {
        throw MemberError(Kind::kUnreachable, "its directory holds no member");
      }
      if (!link.try_lock(outage.exclusive)) {
        throw MemberError(Kind::kUnreachable, "another process has locked it");
      }
      locked = true;
      outage.journal.replay(link);
    });
    std::future<void> outcome = task.get_future();
    bool given_up = false;
    std::thread thread = quiet_thread([&task] { task(); });
    while (outcome.wait_for(kTick) != std::future_status::ready) {
      given_up = given_up || !is_wanted(outage) || (!locked && now() >= outage.deadline);
      if (given_up) link.interrupt();
    }
    thread.join();
    outcome.get();
    if (given_up) throw MemberError(Kind::kUnreachable, "it came too late");
  }

  const std::function<Link()> make_link_;
  const Seconds timeout_;
  std::atomic<bool> interrupted_ = false;
  std::mutex change_mutex_;  // Held throughout every change, and taken first.

  mutable std::mutex mutex_;  // Never held during I/O, or while `reconnection_` is called.
  std::condition_variable settled_;
  Link link_;
  const Traits traits_;
  Reconnection reconnection_;
  std::optional<bool> exclusive_;  // Set while the member is locked.
  ChangeJournal journal_;
  bool reconnecting_ = false;
  std::optional<MemberError> failure_;
  std::optional<MemberError> lost_;  // From a sync that nobody asked for.
};

}  // namespace

std::shared_ptr<Member> make_reconnecting_member(std::function<std::shared_ptr<Member>()> make_link,
                                                 std::chrono::duration<double> timeout) {
  return std::make_shared<ReconnectingMember>(std::move(make_link), timeout);
}

}  // namespace regenfs::member::remote
