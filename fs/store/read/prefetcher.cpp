#include "fs/store/read/prefetcher.h"

#include "fs/util/quiet_thread.h"

namespace regenfs::store {
namespace {

constexpr std::size_t kMaxBytes = std::size_t{80} << 20;
constexpr std::size_t kMaxBucketBytes = std::size_t{176} << 20;
constexpr std::size_t kMaxRunBytes = std::size_t{1} << 20;
constexpr std::size_t kMaxBucketRunBytes = std::size_t{4} << 20;  // Each run is a billed request.
// Runs are evicted when new ones are queued, but those take their buffers only when their turn
// comes.
constexpr std::size_t kIdleBufferBytes = std::size_t{48} << 20;
constexpr std::size_t kMaxHints = 4096;
// A hint waits for its frame's header, and a bucket is slower to give that than the data is to
// read.
constexpr std::size_t kBucketThreads = 6;

}  // namespace

Prefetcher::Prefetcher(Membership& membership, FrameCache& frames, Detours& detours,
                       DiskCache& cache)
    : membership_(membership),
      frames_(frames),
      detours_(detours),
      cache_(cache),
      pool_(std::make_shared<BufferPool>(kIdleBufferBytes)) {}

Prefetcher::~Prefetcher() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void Prefetcher::hint(Position frame, std::size_t from, std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  if (hints_.size() >= kMaxHints) return;
  hints_.push_back({frame, from, std::min(bytes, kMaxBytes)});
  if (threads_.size() < std::min(busy_threads_ + hints_.size(), met_bucket_ ? kBucketThreads : 1)) {
    threads_.reserve(kBucketThreads);
    threads_.push_back(quiet_thread([this] { work(); }));
  }
  wake_.notify_all();
}

void Prefetcher::work() {
  std::unique_lock lock(mutex_);
  for (;;) {
    wake_.wait(lock, [&] { return stopping_ || !hints_.empty(); });
    if (stopping_) return;
    const Hint next = hints_.front();
    hints_.pop_front();
    ++busy_threads_;
    lock.unlock();
    try {
      follow(next);
    } catch (const std::exception&) {
      // The read itself will meet this, and report it.
    }
    lock.lock();
    --busy_threads_;
  }
}

void Prefetcher::follow(const Hint& hint) {
  const FrameRef frame = frames_.find(hint.frame);
  if (hint.from >= frame->header.user_bytes) return;
  std::size_t start = hint.from;
  std::size_t end = start + std::min(hint.bytes, frame->header.user_bytes - start);
  cache_.narrow_to_missing(*frame, start, end);
  if (start >= end) return;
  const ViewRef view = membership_.view();
  const StripeRef held = view->stripe(frame->header.layout, frame->segment());
  const Stripe& stripe = *held;
  if (stripe.distant != 0) met_bucket_ = true;
  const Detour detour = detours_.of(stripe);
  const NodeSet best = detour.best_of(stripe.current, stripe.code());
  std::vector<Slice> wanted;
  std::map<std::pair<std::size_t, std::size_t>, std::vector<int>> missing;
  for (const Slice& slice : frame->slices(start, end - start)) {
    if (has(best, frame->slot_of(slice.id))) {
      wanted.push_back(slice);
    } else {
      missing[{slice.from, slice.to}].push_back(slice.id);
    }
  }
  for (const auto& [range, ids] : missing) {
    if (const auto plan = stripe.code().decode_plan(best, ids)) {
      for (const int id : plan->inputs()) wanted.push_back({id, range.first, range.second});
    }
  }
  std::ranges::sort(wanted, {}, [](const Slice& slice) { return std::pair(slice.id, slice.from); });
  for (auto next = wanted.begin(); next != wanted.end();) {
    const int slot = frame->slot_of(next->id);
    const std::size_t from = frame->start_of(*next);
    std::size_t to = from;
    for (; next != wanted.end() && frame->slot_of(next->id) == slot && frame->start_of(*next) <= to;
         ++next) {
      to = std::max(to, frame->start_of(*next) + next->bytes());
    }
    if (!stripe.port(slot).traits().instant)
      fetch(frame, stripe.handles[slot], member::Lane::kStream, slot, from, to,
            size_of(best) > stripe.code().k() && !has(detour.slow | detour.late, slot));
  }
}

bool Prefetcher::note_miss(const BlockRun& run, const MemberHandle& handle) {
  constexpr std::size_t kBytes = MissHistory::kNeighbourhoodBytes;
  if (handle.port->traits().instant || run.to - run.from >= kBytes ||
      !misses_.note(run.frame->header.position, run.slot, run.to - 1)) {
    return false;
  }
  const std::size_t neighbourhood = (run.to - 1) / kBytes * kBytes;
  // This must not queue behind bulk reads, since a small read may soon be waiting for it.
  fetch(run.frame, handle, member::Lane::kDemand, run.slot, std::min(run.from, neighbourhood),
        std::min(neighbourhood + kBytes, run.frame->shape.body_bytes()), false);
  return true;
}

void Prefetcher::fetch(const FrameRef& frame, const MemberHandle& handle, member::Lane lane,
                       int slot, std::size_t from, std::size_t to, bool optional) {
  const Position position = frame->header.position;
  const std::size_t run_bytes = handle.port->traits().distant ? kMaxBucketRunBytes : kMaxRunBytes;
  const std::size_t max_bytes = met_bucket_ ? kMaxBucketBytes : kMaxBytes;
  const std::lock_guard lock(mutex_);
  while (from < to) {
    std::size_t end = std::min(to, from / member::kBlockBytes * member::kBlockBytes + run_bytes);
    const auto later = entries_.upper_bound({position, slot, from});
    if (later != entries_.end() && later->first < Key{position, slot + 1, 0}) {
      if (later->second.run->from <= from) {
        from = later->second.run->to;
        continue;
      }
      end = std::min(end, later->second.run->from);
    }
    const auto run = std::make_shared<BlockRun>(frame, slot, handle, from, end);
    // A run that is evicted before its turn is never read, which bounds the queue's memory.
    const auto read = [weak = std::weak_ptr(run), pool = pool_](member::Member& member) {
      const std::shared_ptr<BlockRun> wanted = weak.lock();
      if (!wanted) return std::size_t{0};
      wanted->buffer = pool->take(wanted->to - wanted->from);
      wanted->read(member, false);
      return wanted->sound_bytes();
    };
    const Key key{position, slot, run->to};
    entries_[key] = {run, detours_.submit(handle, lane, member::Weight::kLarge, read, optional),
                     handle.attachment};
    order_.push_back(key);  // Only now, since submit() throws if it cannot start a thread.
    for (bytes_ += run->to - run->from; bytes_ > max_bytes || order_.size() > 8 * kMaxHints;
         order_.pop_front()) {
      const Entry oldest = std::move(entries_.extract(order_.front()).mapped());
      bytes_ -= oldest.run->to - oldest.run->from;
    }
    from = run->to;
  }
}

bool Prefetcher::copy(const Frame& frame, int slot, std::size_t from, ByteSpan out,
                      bool may_leave) {
  if (bytes_ == 0) return false;
  while (!out.empty()) {
    Entry entry;
    {
      const std::lock_guard lock(mutex_);
      const auto found = entries_.upper_bound({frame.header.position, slot, from});
      if (found == entries_.end() || found->first >= Key{frame.header.position, slot + 1, 0} ||
          found->second.run->from > from) {
        return false;
      }
      entry = found->second;
    }
    if (may_leave &&
        !detours_.await(entry.attachment, entry.ticket, entry.run->to - entry.run->from)) {
      return false;
    }
    if (entry.ticket.wait() || !entry.run->buffer) return false;
    const std::size_t length = std::min(out.size(), entry.run->to - from);
    const std::uint8_t* bytes = entry.run->find(from, length);
    if (bytes == nullptr) return false;
    std::copy_n(bytes, length, out.data());
    from += length;
    out = out.subspan(length);
  }
  return true;
}

}  // namespace regenfs::store
