#include "fs/store/read/detours.h"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <mutex>

#include "fs/store/membership/calls.h"
#include "fs/store/read/read_times.h"

namespace regenfs::store {
namespace {

using ReadClock = ReadTimes::Clock;

constexpr std::chrono::milliseconds kJudgingInterval{5};
constexpr std::chrono::seconds kLateWorthTelling{1};
// Once reads go round one member, leaving others for a hiccup could send them back to that one.
constexpr ReadTimes::Seconds kPatienceWithTheRest{1};
// Between trial reads a slow member rests this many times as long as the last one took.
constexpr int kRestFactor = 4;
constexpr std::chrono::milliseconds kShortestRest{100};
constexpr std::chrono::seconds kLongestRest{5};

std::string in_milliseconds(ReadTimes::Seconds time) {
  const double milliseconds = time.count() * 1000;
  return fmt::format("{:.{}f} ms", milliseconds, milliseconds < 10 ? 1 : 0);
}

}  // namespace

NodeSet Detour::best_of(NodeSet slots, const codec::Code& code) const {
  for (const NodeSet shunned : {slow | late | distant, late | distant, slow | late, late}) {
    if (size_of(slots & ~shunned) >= code.k()) return slots & ~shunned;
  }
  return slots;
}

int Detour::spare_in(NodeSet slots, const codec::Code& code) const {
  return std::max(0, size_of(slots & ~late) - code.k());
}

struct Detours::Shared {
  struct Call {
    member::Ticket ticket;
    ReadClock::time_point start;
  };

  // Both let a healthy volume's reads pass without the lock.
  std::atomic<bool> has_news = false;
  std::atomic<bool> has_trouble = false;
  std::atomic<ReadClock::time_point> judged{};

  std::mutex mutex;
  ReadTimes times;
  std::map<std::uint64_t, Call> late;
  std::map<std::uint64_t, Call> trials;

  bool is_late(std::uint64_t attachment) const {
    const auto found = late.find(attachment);
    return found != late.end() && !found->second.ticket.done();
  }

  bool shuns_another(std::uint64_t attachment) const {
    return times.slow().size() > times.slow().count(attachment) ||
           std::ranges::any_of(late, [&](const auto& entry) { return is_late(entry.first); });
  }

  bool is_shunned(std::uint64_t attachment) {
    if (!has_trouble) return false;
    const std::lock_guard lock(mutex);
    return is_late(attachment) || times.slow().contains(attachment);
  }
};

Detours::Detours(const StoreOptions& options, Membership& membership)
    : enabled_(options.threads), membership_(membership), shared_(std::make_shared<Shared>()) {}

void Detours::judge_if_due() {
  if (ReadClock::now() - shared_->judged.load() >= kJudgingInterval) judge();
}

void Detours::judge() {
  const ReadClock::time_point now = ReadClock::now();
  shared_->judged = now;
  std::map<std::uint64_t, bool> members;
  std::set<std::uint64_t> distant;
  for (const MemberHandle& handle : membership_.view()->current_handles()) {
    members[handle.attachment] = handle.port->traits().instant;
    if (handle.port->traits().distant) distant.insert(handle.attachment);
  }
  const std::lock_guard lock(shared_->mutex);
  shared_->has_news = false;
  shared_->times.judge(members, now, std::move(distant));
  std::erase_if(shared_->late, [&](const auto& entry) {
    return entry.second.ticket.done() || !members.contains(entry.first);
  });
  std::erase_if(shared_->trials, [&](const auto& entry) { return !members.contains(entry.first); });
  shared_->has_trouble = !shared_->late.empty() || !shared_->times.slow().empty();
}

Detour Detours::of(const Stripe& stripe) {
  if (shared_->has_news || shared_->has_trouble) judge_if_due();
  Detour detour{.distant = stripe.distant};
  if (!shared_->has_trouble) return detour;
  const std::lock_guard lock(shared_->mutex);
  for (int slot = 0; slot < std::ssize(stripe.handles); ++slot) {
    const std::uint64_t attachment = stripe.handles[slot].attachment;
    if (shared_->times.slow().contains(attachment)) detour.slow |= only(slot);
    if (shared_->is_late(attachment)) detour.late |= only(slot);
  }
  return detour;
}

member::Ticket Detours::submit(const MemberHandle& handle, member::Lane lane, member::Weight weight,
                               Read read, bool optional) {
  if (!enabled_ || handle.port->traits().instant) {
    return handle.port->submit(lane, weight, std::move(read));
  }
  // The calls that are kept in `shared_` must not keep it alive in turn.
  auto timed = [weak = std::weak_ptr(shared_), attachment = handle.attachment,
                read = std::move(read), optional](member::Member& member) {
    const std::shared_ptr<Shared> shared = weak.lock();
    if (!shared || (optional && shared->is_shunned(attachment))) return;
    const ReadClock::time_point start = ReadClock::now();
    const std::size_t bytes = read(member);
    if (bytes == 0) return;
    const ReadClock::time_point end = ReadClock::now();
    const std::lock_guard lock(shared->mutex);
    shared->times.note(attachment, bytes, end - start, end);
    shared->has_news = true;
  };
  return handle.port->submit(lane, weight, std::move(timed));
}

bool Detours::await(std::uint64_t attachment, const member::Ticket& ticket, std::size_t bytes) {
  if (ticket.done()) return true;
  const ReadClock::time_point start = ReadClock::now();
  const bool was_shunned = shared_->is_shunned(attachment);
  while (!ticket.wait_for(kJudgingInterval)) {
    judge_if_due();
    const std::lock_guard lock(shared_->mutex);
    if (shared_->is_late(attachment)) return false;
    if (!was_shunned && shared_->times.slow().contains(attachment)) return false;
    // A member that keeps answering is only working through its queue.
    const ReadClock::time_point since = std::max(start, shared_->times.last_answer(attachment));
    ReadTimes::Seconds patience = shared_->times.patience(attachment, bytes);
    if (shared_->shuns_another(attachment)) patience = std::max(patience, kPatienceWithTheRest);
    if (ReadClock::now() - since < patience) continue;
    shared_->late[attachment] = {ticket, start};
    shared_->has_trouble = true;
    return false;
  }
  return true;
}

void Detours::retry(const Stripe& stripe, NodeSet slots, const Frame& frame, std::size_t byte) {
  for (const int slot : each(slots)) {
    const MemberHandle& handle = stripe.handles[slot];
    member::Ticket last;
    std::size_t bytes = 0;
    {
      const std::lock_guard lock(shared_->mutex);
      const auto slow = shared_->times.slow().find(handle.attachment);
      if (slow == shared_->times.slow().end() || shared_->is_late(handle.attachment)) continue;
      Shared::Call& trial = shared_->trials[handle.attachment];
      const ReadClock::time_point end = std::max(trial.start, trial.ticket.end_time());
      const ReadClock::duration rest = std::clamp<ReadClock::duration>(
          kRestFactor * (end - trial.start), kShortestRest, kLongestRest);
      const ReadClock::time_point now = ReadClock::now();
      if (!trial.ticket.done() || now < end + rest) continue;
      last = std::exchange(trial, {.start = now}).ticket;
      bytes = slow->second.bytes;
    }
    if (!wait_or_drop(membership_, handle, last)) continue;
    // A place that varies is unlikely to be in the member's cache.
    const std::uint64_t end = frame.shape.end_offset();
    const std::uint64_t offset = std::min<std::uint64_t>(
        frame.shape.body_offset() + byte % frame.shape.body_bytes(), end - std::min(end, bytes));
    member::Ticket ticket =
        submit(handle, member::Lane::kDemand, member::Weight::kLarge,
               [shard = handle.shard(frame.segment()), offset, bytes](member::Member& member) {
                 Bytes unused(bytes);
                 try {
                   return member.read(shard, offset, unused);
                 } catch (const member::MemberError& error) {
                   if (error.fatal()) throw;
                   return std::size_t{0};
                 }
               });
    const std::lock_guard lock(shared_->mutex);
    shared_->trials[handle.attachment].ticket = std::move(ticket);
  }
}

std::map<std::uint64_t, std::string> Detours::complaints() {
  judge();
  std::map<std::uint64_t, std::string> found;
  const std::lock_guard lock(shared_->mutex);
  for (const auto& [attachment, verdict] : shared_->times.slow()) {
    found[attachment] =
        fmt::format("a read of {} KiB takes {}, against {} on the others, so reads go round it",
                    (verdict.bytes + 1023) / 1024, in_milliseconds(verdict.own),
                    in_milliseconds(verdict.others));
  }
  for (const auto& [attachment, call] : shared_->late) {
    const ReadTimes::Seconds waited = ReadClock::now() - call.start;
    if (waited < kLateWorthTelling) continue;
    found[attachment] =
        fmt::format("a read has had no answer for {:.0f} s, so reads go round it", waited.count());
  }
  return found;
}

}  // namespace regenfs::store
