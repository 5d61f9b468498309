#include "fs/store/write/writer.h"

#include <fmt/format.h>

#include "fs/store/membership/calls.h"
#include "fs/util/invariant.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::store {
namespace {

using member::Lane;
using member::Member;
using member::MemberError;
using member::Weight;

constexpr std::size_t kMaxFlights = 2;  // One being written while the next is encoded.
constexpr std::size_t kIdleBufferBytes = std::size_t{48} << 20;
constexpr std::size_t kSmallPartBytes = std::size_t{64} << 10;

// The directories from which a freed segment must be deleted.
std::vector<MemberHandle> release_shards(const MembershipView& view, const SegmentRecord& segment) {
  std::vector<MemberHandle> holders;
  if (view.pool) {
    for (const ShardCopy copy : view.pool->shards->take_segment(segment.id)) {
      if (view.is_written(copy.member)) holders.push_back(view.handle_for(copy));
    }
  } else {
    for (const auto& [slot, handle] : view.stripe(segment.layout, segment.id)->receivers())
      holders.push_back(handle);
  }
  return holders;
}

}  // namespace

Writer::Writer(const StoreOptions& options, Membership& membership, Epochs& epochs,
               FrameQueue& queue, Placer& placer, const Cipher& cipher, RandomSource& random)
    : options_(options),
      membership_(membership),
      epochs_(epochs),
      queue_(queue),
      placer_(placer),
      cipher_(cipher),
      random_(random),
      pool_(kIdleBufferBytes),
      drag_(WriteDrag::Seconds(
          std::min(options.report_slow_seconds,
                   options.drop_slow_seconds.value_or(options.report_slow_seconds)))) {
  if (options.access != Access::kReadWrite) {
    queue_.set_stalled(true);
  } else if (options.threads) {
    thread_ = quiet_thread([this] { work(); });
  }
}

Writer::~Writer() {
  queue_.stop();
  if (thread_.joinable()) thread_.join();
}

bool Writer::writable() const {
  return options_.access == Access::kReadWrite && membership_.view()->shortage.empty();
}

void Writer::with_turn(const std::function<void(const Turn&)>& work) {
  const Turn turn = turns_.take();
  work(turn);
  // The work may have brought members back. If not, the next step stalls the queue again.
  if (options_.access == Access::kReadWrite) queue_.set_stalled(false);
}

void Writer::work() {
  while (queue_.wait_for_work()) {
    const Turn turn = turns_.take();
    if (queue_.has_work()) step(turn);
  }
}

void Writer::throttle() {
  if (options_.threads) return queue_.wait_for_room();
  const Turn turn = turns_.take();
  while (queue_.has_work()) step(turn);
}

void Writer::step(const Turn& turn) {
  try {
    const FrameQueue::Queued next = next_unsent();
    if (next && next != queue_.commit() && flights_.size() < kMaxFlights) {
      require_start(turn);
      send(turn, next, false);
    } else {
      retire(false);
    }
  } catch (const std::exception&) {
    queue_.set_stalled(true);  // The next commit tries again, and reports the cause.
  }
}

bool Writer::finish_commit() {
  std::vector<SegmentRecord> gone;
  std::vector<std::pair<MemberHandle, member::Ticket>> removals;
  {
    const Turn turn = turns_.take();
    const FrameQueue::Queued commit = queue_.commit();
    if (!commit) throw StoreError(StoreError::Kind::kUsage, "no commit was begun");
    try {
      make_durable(turn, commit);
    } catch (...) {
      queue_.set_stalled(true);
      queue_.conclude_commit(false);
      throw;
    }
    REGENFS_INVARIANT(all_durable(turn), "a commit is durable before it is acknowledged");
    epochs_.acknowledge({commit->header.position, commit->header.token}, twin_of(*commit));
    uncommitted_ = false;
    queue_.set_stalled(false);

    gone = queue_.conclude_commit(true);
    const ViewRef view = membership_.view();
    for (const SegmentRecord& segment : gone) {
      REGENFS_INVARIANT(segment.id != epochs_.acknowledged().position.segment && !uncommitted_,
                        "only an acknowledged commit deletes a segment, and never its own");
      for (const MemberHandle& handle : release_shards(*view, segment)) {
        removals.emplace_back(
            handle,
            handle.port->submit(Lane::kWrite, Weight::kLarge,
                                [id = handle.shard(segment.id)](Member& m) { m.remove(id); }));
      }
    }
  }
  // Deleting a large file can be slow, so the turn is not held meanwhile.
  for (const auto& [handle, ticket] : removals) wait_or_drop(membership_, handle, ticket);
  return !gone.empty();
}

CommitRef Writer::twin_of(const QueuedFrame& commit) const {
  if (!commit.repeats_root) return {};
  // A commit in the same segment is too likely to be lost along with this one.
  const CommitRef previous = epochs_.acknowledged();
  return previous.position.segment != commit.header.position.segment ? previous : epochs_.twin();
}

void Writer::clear_backlog() {
  if (!queue_.totals().stalled) return;
  const Turn turn = turns_.take();
  if (queue_.commit()) return;
  send_before(turn, nullptr);
  flush(turn);
  queue_.set_stalled(false);
}

void Writer::send_before(const Turn& turn, const FrameQueue::Queued& frame) {
  require_start(turn);
  for (FrameQueue::Queued next; (next = next_unsent()) != frame; send(turn, next, false)) {
    if (flights_.size() >= kMaxFlights) retire(true);
  }
}

void Writer::make_durable(const Turn& turn, const FrameQueue::Queued& commit) {
  send_before(turn, commit);
  if (unsynced_) flush(turn);
  epochs_.record_if_changed(turn);
  REGENFS_INVARIANT(all_durable(turn), "earlier frames are durable before a commit is written");
  send(turn, commit, true);
  flush(turn);
  epochs_.record_if_changed(turn);
}

bool Writer::all_durable(const Turn& turn) const {
  // With threads, a reader may have dropped a member just now, after that member had synced.
  return flights_.empty() && !unsynced_ && (options_.threads || epochs_.up_to_date(turn));
}

void Writer::flush(const Turn& /*turn*/) {
  while (!flights_.empty()) retire(true);
  const ViewRef view = membership_.view();
  std::vector<MemberHandle> handles = view->receivers();
  if (view->pool) {
    std::erase_if(
        handles, [&](const MemberHandle& handle) { return !sent_to_.contains(handle.attachment); });
  }
  const WriteDrag::Clock::time_point start = WriteDrag::Clock::now();
  std::map<std::uint64_t, member::Ticket> syncs;
  for (const MemberHandle& handle : handles) {
    syncs[handle.attachment] =
        handle.port->submit(Lane::kWrite, Weight::kSmall, [](Member& member) { member.sync(); });
  }
  for (const MemberHandle& handle : handles) {
    if (!wait_or_drop(membership_, handle, syncs[handle.attachment]))
      syncs.erase(handle.attachment);
  }
  watch_pace(start, syncs);
  sent_to_.clear();
  unsynced_ = false;
}

void Writer::flush_all(const Turn& turn) {
  for (const MemberHandle& handle : membership_.view()->receivers())
    sent_to_.insert(handle.attachment);
  flush(turn);
}

void Writer::require_start(const Turn& turn) {
  if (!epochs_.started()) epochs_.record_if_changed(turn);
  const ViewRef view = membership_.view();
  if (!view->readable) throw StoreError(StoreError::Kind::kReadOnly, view->shortage);
}

FrameQueue::Queued Writer::next_unsent() const {
  const std::vector<FrameQueue::Queued> sealed = queue_.sealed();
  return flights_.size() < sealed.size() ? sealed[flights_.size()] : nullptr;
}

void Writer::begin_segment(const Turn& turn, const QueuedFrame& frame) {
  const SegmentId segment = frame.header.position.segment;
  if (!membership_.view()->pool) return membership_.note_plain_segment(segment);
  const auto announced = [&] {
    const ViewRef view = membership_.view();
    const OpenSegment* open = view->pool->record.find_open(segment);
    return open != nullptr && open->layout == frame.header.layout;
  };
  if (!announced() || !epochs_.up_to_date(turn)) epochs_.record(turn, {});
  if (!announced())
    throw StoreError(StoreError::Kind::kReadOnly, "too few members are left for a new segment");
  membership_.begin_segment(segment);
}

void Writer::send(const Turn& turn, const FrameQueue::Queued& frame, bool as_commit) {
  const Position position = frame->header.position;
  if (position.offset == 0) begin_segment(turn, *frame);
  placer_.note_sent(turn, position);
  const ViewRef view = membership_.view();
  if (view->pool) {
    REGENFS_INVARIANT(view->pool->record.find_open(position.segment) != nullptr,
                      "a frame goes only to an open segment");
    view->pool->shards->put_segment(position.segment, frame->shape().end_offset());
  }
  REGENFS_INVARIANT(epochs_.started(), "no frame is written before the first epoch");
  member::PartHeader header = frame->header;
  header.commit = as_commit;
  header.acknowledged = epochs_.acknowledged().position;
  if (cipher_.encrypted()) {
    fill_securely(header.nonce);
  } else {
    random_.fill(header.nonce);
  }
  const codec::Code& code = *frame->layout->code;
  frame->await_bytes();
  auto encoded = std::make_shared<const EncodedFrame>(
      encode_frame(code, cipher_, std::move(header), frame->buffer, frame->appended_bytes,
                   frame->record, pool_));
  flights_.push_back({frame, std::move(encoded)});
  unsynced_ = uncommitted_ = true;
  deliver(flights_.back(), *view->stripe(frame->header.layout, position.segment));
}

void Writer::deliver(Flight& flight, const Stripe& stripe) {
  const Position position = flight.frame->header.position;
  const Weight weight =
      flight.frame->shape().part_bytes() <= kSmallPartBytes ? Weight::kSmall : Weight::kLarge;
  for (const auto& [slot, handle] : stripe.receivers()) {
    if (flight.writes.contains(handle.attachment)) continue;
    member::Ticket ticket =
        handle.port->submit(Lane::kWrite, weight,
                            [encoded = flight.encoded, slot = slot, position,
                             shard = handle.shard(position.segment)](Member& member) {
                              std::vector<ByteView> pieces;
                              encoded->parts[slot].append_to(pieces);
                              member.write(shard, position.offset, pieces);
                            });
    flight.writes[handle.attachment] = std::move(ticket);
    sent_to_.insert(handle.attachment);
  }
}

NodeSet Writer::await(Flight& flight, const Stripe& stripe) {
  const WriteDrag::Clock::time_point start = WriteDrag::Clock::now();
  NodeSet full = 0;
  for (const auto& [slot, handle] : stripe.receivers()) {
    const std::optional<MemberError> error = flight.writes.at(handle.attachment).wait();
    if (!error) continue;
    flight.writes.erase(handle.attachment);
    const bool current =
        has(stripe.current, slot) && handle.attachment == stripe.handles[slot].attachment;
    if (error->kind() == MemberError::Kind::kNoSpace && current) {
      full |= only(slot);
    } else {
      membership_.drop(handle, *error);
    }
  }
  // Whether a full member may be dropped is judged first, on the members as they are.
  if (full == 0) watch_pace(start, flight.writes);
  return full;
}

void Writer::watch_pace(WriteDrag::Clock::time_point start,
                        const std::map<std::uint64_t, member::Ticket>& calls) {
  const auto ended_later = [start](const auto& call) { return call.second.end_time() > start; };
  if (std::ranges::none_of(calls, ended_later)) return;
  std::map<std::uint64_t, WriteDrag::Clock::time_point> answers;
  for (const auto& [attachment, ticket] : calls) answers[attachment] = ticket.end_time();
  for (const WriteDrag::Finding& found : drag_.note(start, answers)) {
    const std::vector<MemberHandle> current = membership_.view()->current_handles();
    const auto handle = std::ranges::find(current, found.member, &MemberHandle::attachment);
    if (handle == current.end()) continue;
    const std::string what = WriteDrag::describe(found.lasted);
    if (found.is_news) {
      options_.announce(Event::Kind::kSlow, handle->number,
                        fmt::format("{} is slow: {}", membership_.info(*handle).name(), what));
    }
    if (options_.drop_slow_seconds && found.lasted.count() >= *options_.drop_slow_seconds) {
      membership_.drop_if_spare(*handle, what);
    }
  }
}

void Writer::retire(bool insist) {
  Flight& flight = flights_.front();
  const std::uint32_t layout = flight.frame->header.layout;
  const SegmentId segment = flight.frame->header.position.segment;
  for (bool tried_again = false;;) {
    const ViewRef view = membership_.view();
    const StripeRef held = view->stripe(layout, segment);
    const Stripe& stripe = *held;
    if (size_of(stripe.written) < stripe.code().k()) {
      throw StoreError(StoreError::Kind::kReadOnly, view->shortage);
    }
    deliver(flight, stripe);
    const NodeSet full = await(flight, stripe);
    if (full != 0 && std::exchange(tried_again, true)) {
      drop_full(*membership_.view()->stripe(layout, segment), full, insist);
    }
    // If the view has changed, a member may have begun to follow, and must get this frame too. One
    // that begins after the frame has left the queue gets it from its repair.
    if (full != 0 || !queue_.retire_first([&] { return membership_.view() == view; })) continue;
    const auto has_it = [&](const auto& receiver) {
      const auto write = flight.writes.find(receiver.second.attachment);
      return write != flight.writes.end() && write->second.done();
    };
    REGENFS_INVARIANT(std::ranges::all_of(stripe.receivers(), has_it),
                      "a frame leaves the queue only when every written member has it");
    break;
  }
  flights_.pop_front();
}

void Writer::drop_full(const Stripe& stripe, NodeSet full, bool insist) {
  if (!insist || size_of(stripe.current & ~full) < stripe.quorum) {
    std::vector<int> numbers;
    for (const int slot : each(full)) numbers.push_back(stripe.handles[slot].number);
    throw StoreError(
        StoreError::Kind::kNoSpace,
        fmt::format("there is no room left on {}; free some space there", name_members(numbers)));
  }
  for (const int slot : each(full)) {
    membership_.drop(stripe.handles[slot], {MemberError::Kind::kNoSpace, "its disk is full"});
  }
}

}  // namespace regenfs::store
