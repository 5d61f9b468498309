#include "fs/store/write/writer.h"

#include <fmt/core.h>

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

}  // namespace

Writer::Writer(const StoreOptions& options, Membership& membership, Epochs& epochs,
               FrameQueue& queue, const Cipher& cipher, RandomSource& random)
    : options_(options),
      membership_(membership),
      epochs_(epochs),
      queue_(queue),
      cipher_(cipher),
      random_(random),
      pool_(kIdleBufferBytes) {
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

std::unique_lock<std::mutex> Writer::take_turn() {
  const std::lock_guard in_line(gate_);
  return std::unique_lock(turn_);
}

void Writer::with_turn(const std::function<void()>& work) {
  const auto turn = take_turn();
  work();
  // The work may have brought members back. If not, the next step stalls the queue again.
  if (options_.access == Access::kReadWrite) queue_.set_stalled(false);
}

void Writer::work() {
  while (queue_.wait_for_work()) {
    const auto turn = take_turn();
    if (queue_.has_work()) step();
  }
}

void Writer::throttle() {
  if (options_.threads) return queue_.wait_for_room();
  const auto turn = take_turn();
  while (queue_.has_work()) step();
}

void Writer::step() {
  try {
    const FrameQueue::Queued next = next_unsent();
    if (next && next != queue_.commit() && flights_.size() < kMaxFlights) {
      require_start();
      send(next, false);
    } else {
      retire(false);
    }
  } catch (const std::exception&) {
    queue_.set_stalled(true);  // The next commit tries again, and reports the cause.
  }
}

bool Writer::finish_commit() {
  auto turn = take_turn();
  const FrameQueue::Queued commit = queue_.commit();
  if (!commit) throw StoreError(StoreError::Kind::kUsage, "no commit was begun");
  try {
    make_durable(commit);
  } catch (...) {
    queue_.set_stalled(true);
    queue_.conclude_commit(false);
    throw;
  }
  epochs_.acknowledge({commit->header.position, commit->header.token});
  uncommitted_ = false;
  queue_.set_stalled(false);

  std::vector<std::pair<MemberHandle, member::Ticket>> removals;
  const std::vector<SegmentRecord> gone = queue_.conclude_commit(true);
  const std::shared_ptr<const MembershipView> view = membership_.view();
  for (const SegmentRecord& segment : gone) {
    const Stripe& stripe = view->stripe(segment.layout);
    for (const int slot : each(stripe.written)) {
      removals.emplace_back(
          stripe.handles[slot],
          stripe.port(slot).submit(Lane::kWrite, Weight::kLarge,
                                   [id = segment.id](Member& m) { m.remove(id); }));
    }
  }
  turn.unlock();
  for (const auto& [handle, ticket] : removals) membership_.settle(handle, ticket);
  return !gone.empty();
}

void Writer::clear_backlog() {
  if (!queue_.totals().stalled) return;
  const auto turn = take_turn();
  if (queue_.commit()) return;
  send_before(nullptr);
  flush();
  queue_.set_stalled(false);
}

void Writer::send_before(const FrameQueue::Queued& frame) {
  require_start();
  for (FrameQueue::Queued next; (next = next_unsent()) != frame; send(next, false)) {
    if (flights_.size() >= kMaxFlights) retire(true);
  }
}

void Writer::make_durable(const FrameQueue::Queued& commit) {
  send_before(commit);
  if (unsynced_) flush();
  epochs_.settle();
  send(commit, true);
  flush();
  epochs_.settle();
}

void Writer::flush() {
  while (!flights_.empty()) retire(true);
  membership_.sync(membership_.view()->written);
  unsynced_ = false;
}

void Writer::require_start() {
  if (!epochs_.started()) epochs_.settle();
  const std::shared_ptr<const MembershipView> view = membership_.view();
  if (!view->readable) throw StoreError(StoreError::Kind::kReadOnly, view->shortage);
}

FrameQueue::Queued Writer::next_unsent() const {
  const std::vector<FrameQueue::Queued> sealed = queue_.sealed();
  return flights_.size() < sealed.size() ? sealed[flights_.size()] : nullptr;
}

void Writer::send(const FrameQueue::Queued& frame, bool as_commit) {
  member::PartHeader header = frame->header;
  header.commit = as_commit;
  header.acknowledged = epochs_.acknowledged().position;
  if (cipher_.encrypted()) {
    fill_securely(header.nonce);
  } else {
    random_.fill(header.nonce);
  }
  const codec::Code& code = *frame->layout->code;
  auto encoded = std::make_shared<const EncodedFrame>(
      encode_frame(code, cipher_, std::move(header), frame->buffer, frame->appended_bytes,
                   frame->record, pool_));
  flights_.push_back({frame, std::move(encoded), std::vector<Delivery>(code.n())});
  unsynced_ = uncommitted_ = true;
  deliver(flights_.back(), membership_.view()->stripe(frame->header.layout));
}

void Writer::deliver(Flight& flight, const Stripe& stripe) {
  const Position position = flight.frame->header.position;
  const Weight weight =
      flight.frame->shape().part_bytes() <= kSmallPartBytes ? Weight::kSmall : Weight::kLarge;
  for (const int slot : each(stripe.written)) {
    Delivery& delivery = flight.deliveries[slot];
    if (delivery.attachment == stripe.handles[slot].attachment) continue;
    delivery.ticket = stripe.port(slot).submit(
        Lane::kWrite, weight, [encoded = flight.encoded, slot, position](Member& member) {
          std::vector<ByteView> pieces;
          encoded->parts[slot].append_to(pieces);
          member.write(position.segment, position.offset, pieces);
        });
    delivery.attachment = stripe.handles[slot].attachment;  // Not before: submit() may throw.
  }
}

NodeSet Writer::await(Flight& flight, const Stripe& stripe) {
  NodeSet full = 0;
  for (const int slot : each(stripe.written)) {
    const std::optional<MemberError> error = flight.deliveries[slot].ticket.wait();
    if (!error) continue;
    flight.deliveries[slot] = {};
    if (error->kind() == MemberError::Kind::kNoSpace && has(stripe.current, slot)) {
      full |= only(slot);
    } else {
      membership_.drop(stripe.handles[slot], *error);
    }
  }
  return full;
}

void Writer::retire(bool insist) {
  Flight& flight = flights_.front();
  const std::uint32_t layout = flight.frame->header.layout;
  for (bool tried_again = false;;) {
    const std::shared_ptr<const MembershipView> view = membership_.view();
    const Stripe& stripe = view->stripe(layout);
    if (size_of(stripe.written) < stripe.code().k()) {
      throw StoreError(StoreError::Kind::kReadOnly, view->shortage);
    }
    deliver(flight, stripe);
    const NodeSet full = await(flight, stripe);
    if (full != 0 && std::exchange(tried_again, true)) {
      drop_full(membership_.view()->stripe(layout), full, insist);
    }
    // A member that starts to follow after this sees the frame as one that it must rebuild.
    if (full == 0 && queue_.retire_first([&] { return membership_.view() == view; })) break;
  }
  flights_.pop_front();
}

void Writer::drop_full(const Stripe& stripe, NodeSet full, bool insist) {
  if (!insist ||
      size_of(stripe.current & ~full) < stripe.layout->quorum(options_.min_write_members)) {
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
