#include "fs/repair/batch_runner.h"

#include <fmt/format.h>

#include "fs/store/format/part_image.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {
namespace {

using member::Lane;
using member::Member;
using member::PartHeader;
using member::Weight;

using store::only;

// Enough requests under way to hide a seek or a round trip.
constexpr std::uint64_t kMaxFlightBytes = std::uint64_t{48} << 20;
constexpr std::size_t kMaxFlights = 8;
// Helpers in memory have no wait to hide, and work in their own threads only to use more cores.
constexpr std::size_t kMaxInstantFlights = 3;
constexpr std::uint64_t kLargeBatchBytes = std::uint64_t{1} << 20;
// Enough writes queued to keep a disk busy while the helpers look for the next segment's frames.
// A member in memory gains more from finding its bytes still in the processor's cache.
constexpr std::size_t kMaxWriteBytes = std::size_t{48} << 20;
constexpr std::size_t kMaxWritesPerTarget = 12;
constexpr std::size_t kMaxInstantWritesPerTarget = 2;

}  // namespace

struct BatchRunner::Run {
  std::shared_ptr<Buffer> bodies;
  store::Position start;
  std::uint64_t end_offset = 0;
  std::vector<store::PartImage> parts;
};

std::uint64_t Batch::reply_bytes() const {
  std::uint64_t symbol_bytes = 0;
  for (const PartHeader& frame : frames) symbol_bytes += frame.symbol_bytes;
  return symbol_bytes * stage->inputs.size();
}

BatchRunner::BatchRunner(store::Maintenance& store, std::vector<Target>& targets,
                         const PoolShare* share)
    : store_(store),
      targets_(targets),
      in_pool_(share != nullptr),
      pool_(share != nullptr ? share->buffers : BufferPool(kMaxFlightBytes)),
      max_flight_bytes_(share != nullptr ? share->flight_bytes : kMaxFlightBytes),
      max_write_bytes_(share != nullptr ? share->flight_bytes / 2 : kMaxWriteBytes) {}

Target& BatchRunner::target_at(const store::Layout& layout, int slot) {
  return *std::ranges::find(
      targets_, slot, [&](const Target& target) { return target.slot_in(layout).value_or(-1); });
}

void BatchRunner::begin(Batch batch) {
  const std::uint64_t bytes = batch.reply_bytes();
  const std::size_t max_flights = store_.view()->instant() ? kMaxInstantFlights : kMaxFlights;
  while (flights_.size() >= max_flights ||
         (flights_.size() >= 2 && flight_bytes_ + bytes > max_flight_bytes_)) {
    end_oldest();
  }
  flight_bytes_ += bytes;
  flights_.push_back(ask_helpers(std::move(batch)));
  // Replies that are here already are used while they are still in the processor's cache.
  while (!flights_.empty() && std::ranges::all_of(flights_.front().helps, [](const Help& help) {
    return help.reply.ticket.done();
  })) {
    end_oldest();
  }
}

BatchRunner::Flight BatchRunner::ask_helpers(Batch batch) {
  const std::uint64_t bytes = batch.reply_bytes();
  const store::ViewRef view = store_.view();
  const store::StripeRef held = view->stripe(batch.layout->id, batch.segment());
  const store::Stripe& stripe = *held;
  // Checking costs a helper a seek for the table, and in a small frame the pages around its
  // symbols. The digest of each rebuilt part checks the result instead.
  member::HelpRequest request{.unchecked = targets_.front().slot.has_value() ||
                                           (!met_damage_ && batch.stage->method != Method::kCopy)};
  for (const PartHeader& frame : batch.frames) request.frames.push_back(frame.shape());
  Flight flight{std::move(batch), pool_.take(bytes), {}, request.unchecked};
  Weight weight = bytes < kLargeBatchBytes ? Weight::kSmall : Weight::kLarge;
  if (in_pool_ && !view->instant()) weight = Weight::kBackground;
  std::size_t shared_bytes = 0;
  for (const codec::HelperStep& step : flight.batch.stage->helpers) {
    Help& help = flight.helps.emplace_back(Help{stripe.handles[step.node]});
    if (!help.handle.port) continue;
    request.shard = help.handle.shard(flight.batch.segment());
    request.slot = step.node;
    request.reads = step.reads;
    request.sends = step.sends;
    request.coefficients = step.coefficients;
    help.symbols = flight.replies->span(shared_bytes, request.reply_bytes());
    shared_bytes += help.symbols.size();
    help.reply =
        help.handle.port->ask(Lane::kStream, weight,
                              [request, kept = flight.replies, symbols = help.symbols](
                                  Member& member) { return member.help(request, symbols); });
  }
  return flight;
}

void BatchRunner::drain() {
  while (!flights_.empty()) end_oldest();
  await_writes(0);
}

void BatchRunner::end_oldest() {
  Flight flight = std::move(flights_.front());
  flights_.pop_front();
  flight_bytes_ -= flight.batch.reply_bytes();
  std::uint64_t part_bytes = 0;
  for (const PartHeader& header : flight.batch.frames) part_bytes += header.shape().part_bytes();
  const std::size_t targets = flight.batch.stage->targets.size();
  finish(std::move(flight));
  done_bytes_ += part_bytes * targets;
}

void BatchRunner::finish(Flight flight) {
  const Batch& batch = flight.batch;
  collect(flight);

  const std::size_t targets = batch.stage->targets.size();
  std::size_t body_bytes = 0;
  for (const PartHeader& header : batch.frames) body_bytes += header.shape().body_bytes();
  std::vector<Run> runs(targets, Run{pool_.take(body_bytes * targets)});
  std::uint8_t* bodies = runs[0].bodies->data();
  for (std::size_t frame = 0; frame < batch.frames.size(); ++frame) {
    const PartHeader& header = batch.frames[frame];
    if (runs[0].end_offset != header.position.offset) write(batch, runs);
    const bool computed = compute(flight, frame, bodies);
    if (computed && add_parts(batch, header, bodies, runs)) {
      book_frame(batch, header, batch.stage->method, batch.stage->reason);
    } else if (batch.stage->fallback) {
      write(batch, runs);
      const Help& source = flight.helps.front();
      if (source.answered && store_.has_segment(header.position.segment)) {
        book(*batch.layout, batch.stage->targets,
             {.member = source.handle.number, .damaged_frames = 1});
        store_.note_damaged_part(header.position, source.handle.number);
      }
      finish(ask_helpers({batch.layout, batch.stage->fallback, {header}, batch.unwanted}));
    } else if (computed && flight.unchecked && !targets_.front().slot) {
      // The helpers' checksums tell which of them is damaged.
      write(batch, runs);
      met_damage_ = true;
      finish(ask_helpers({batch.layout, batch.stage, {header}, batch.unwanted}));
    } else {
      write(batch, runs);
      fall_back(flight, frame);
    }
    bodies += header.shape().body_bytes() * targets;
  }
  write(batch, runs);
}

void BatchRunner::collect(Flight& flight) {
  const Stage& stage = *flight.batch.stage;
  for (std::size_t i = 0; i < flight.helps.size(); ++i) {
    Help& help = flight.helps[i];
    help.answered = help.handle.port && store_.wait_or_drop(help.handle, help.reply.ticket);
    if (!help.answered) continue;
    const member::HelpReply& reply = *help.reply.value;
    const std::uint64_t frames = std::count(reply.intact.begin(), reply.intact.end(), true);
    book(*flight.batch.layout, stage.targets,
         traffic_of(help.handle.number, reply.counts, frames * stage.helpers[i].sends));
  }
}

bool BatchRunner::compute(Flight& flight, std::size_t frame, std::uint8_t* bodies) {
  const Stage& stage = *flight.batch.stage;
  const std::size_t symbol_bytes = flight.batch.frames[frame].symbol_bytes;
  const bool possible =
      (stage.plan || stage.method == Method::kCopy) &&
      std::ranges::all_of(flight.helps, [frame](const Help& help) { return help.intact(frame); });
  if (possible && stage.method == Method::kCopy) {
    const Help& source = flight.helps.front();
    std::copy_n(source.symbols.data() + source.used_bytes, stage.inputs.size() * symbol_bytes,
                bodies);
  } else if (possible) {
    std::vector<const std::uint8_t*> inputs;
    for (const auto& [helper, symbol] : stage.inputs) {
      const Help& help = flight.helps[helper];
      inputs.push_back(help.symbols.data() + help.used_bytes + symbol * symbol_bytes);
    }
    std::vector<std::uint8_t*> outputs(stage.plan->outputs().size());
    for (std::size_t i = 0; i < outputs.size(); ++i) outputs[i] = bodies + i * symbol_bytes;
    stage.plan->run(inputs, outputs, symbol_bytes);
  }
  for (std::size_t i = 0; i < flight.helps.size(); ++i) {
    flight.helps[i].used_bytes += stage.helpers[i].sends * symbol_bytes;
  }
  return possible;
}

// Adds a frame's rebuilt parts to the runs. Returns false, and adds none, if any differs from the
// digest that the frame's header has for it.
bool BatchRunner::add_parts(const Batch& batch, const PartHeader& header,
                            const std::uint8_t* bodies, std::vector<Run>& runs) {
  const std::size_t body_bytes = header.shape().body_bytes();
  std::vector<store::PartImage> parts;
  for (const int slot : batch.stage->targets) {
    parts.push_back(
        store::PartImage::around(header, slot, {bodies + parts.size() * body_bytes, body_bytes}));
    if (parts.back().digest() != header.digests[slot]) return false;
  }
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].parts.empty()) runs[i].start = header.position;
    runs[i].end_offset = header.shape().end_offset();
    runs[i].parts.push_back(std::move(parts[i]));
  }
  return true;
}

void BatchRunner::write(const Batch& batch, std::vector<Run>& runs) {
  std::size_t depth = 0;
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const auto run = std::make_shared<const Run>(std::exchange(runs[i], Run{runs[i].bodies}));
    Target& target = target_at(*batch.layout, batch.stage->targets[i]);
    if (run->parts.empty()) continue;
    depth += target.handle.port->traits().instant
                 ? kMaxInstantWritesPerTarget
                 : std::clamp<std::size_t>(max_write_bytes_ / run->bodies->size(), 1,
                                           kMaxWritesPerTarget);
    // Writes to a current member go one at a time. If one failed and a later one succeeded, the
    // shard would have its full length and a hole that nothing shows.
    if (target.in_place()) await_writes(0);
    if (target.failed()) continue;
    const auto pieces_of_run = [run] {
      std::vector<ByteView> pieces;
      for (const store::PartImage& part : run->parts) part.append_to(pieces);
      return pieces;
    };
    writes_.push_back({&target,
                       batch.layout->code.get(),
                       {run->start.segment, run->end_offset},
                       store_.start_write(target.handle, run->start, pieces_of_run)});
  }
  if (depth > 0) await_writes(depth);
}

void BatchRunner::await_writes(std::size_t keep) {
  for (; writes_.size() > keep; writes_.pop_front()) {
    const Write& oldest = writes_.front();
    Target& target = *oldest.target;
    if (const std::optional<member::MemberError> error =
            store_.finish_write(target.handle, oldest.end.segment, oldest.bytes.ticket)) {
      target.fail(error->what());
      continue;
    }
    target.add_written(oldest.code->spec(), *oldest.bytes.value);
    if (!target.incomplete && !target.failed()) {
      target.done_until = std::max(target.done_until, oldest.end);
    }
  }
}

void BatchRunner::fall_back(const Flight& flight, std::size_t frame) {
  const Batch& batch = flight.batch;
  const PartHeader& header = batch.frames[frame];
  await_writes(0);
  if (!store_.has_segment(header.position.segment)) return;
  NodeSet slots = 0;
  store::Destinations elsewhere;
  for (const int slot : batch.stage->targets) {
    const Target& target = target_at(*batch.layout, slot);
    if (!target.failed()) slots |= only(slot);
    if (!target.failed() && (target.successor || target.slot)) elsewhere[slot] = target.handle;
  }
  std::string reason =
      batch.stage->plan ? "a regenerated part failed its digest" : batch.stage->reason;
  NodeSet avoid = batch.unwanted;
  NodeSet damaged = 0;
  for (std::size_t i = 0; i < flight.helps.size(); ++i) {
    const Help& help = flight.helps[i];
    if (help.intact(frame)) continue;
    const NodeSet slot = only(batch.stage->helpers[i].node);
    avoid |= slot;
    reason = fmt::format("member {} {}", help.handle.number,
                         help.answered ? "has damaged blocks" : "stopped answering");
    if (!help.answered) continue;
    book(*batch.layout, batch.stage->targets, {.member = help.handle.number, .damaged_frames = 1});
    if (store_.lacks_part(help.handle, header)) continue;
    store_.note_damaged_part(header.position, help.handle.number);
    damaged |= slot;
  }

  store::Traffic traffic;
  const store::Mended mended = store_.mend(std::make_shared<store::Frame>(header, batch.layout),
                                           slots | damaged, traffic, avoid, elsewhere);
  for (const auto& [number, work] : traffic) {
    book(*batch.layout, batch.stage->targets,
         traffic_of(number, work.counts, work.counts.sent_bytes / header.symbol_bytes));
  }
  if (!store_.has_segment(header.position.segment)) return;
  if (!mended.complete) require_enough_members(*batch.layout, batch.segment());
  const store::StripeRef stripe = store_.view()->stripe(batch.layout->id, batch.segment());
  for (const auto& [number, work] : traffic) {
    // The helpers of a pool's rebuild check nothing, so only this decode can tell which is damaged.
    if (work.fault == store::Fault::kChecksum && mended.complete && targets_.front().slot)
      store_.note_damaged_part(header.position, number);
  }
  for (const int slot : store::each(damaged & mended.whole)) {
    store_.note_mended_part(header.position, stripe->handles[slot].number);
  }
  for (const int slot : store::each(mended.lost.empty() ? 0 : damaged)) {
    store_.note_hopeless_part(header.position, stripe->handles[slot].number);
  }
  book_frame(batch, header, Method::kDecode, reason);
  lost_.insert(lost_.end(), mended.lost.begin(), mended.lost.end());
  for (const int slot : store::each(slots)) {
    Target& target = target_at(*batch.layout, slot);
    const auto written = mended.written_bytes.find(slot);
    if (written != mended.written_bytes.end()) {
      target.add_written(batch.layout->code->spec(), written->second);
    }
    if (store::has(mended.whole, slot)) continue;
    if (mended.complete) target.fail("it could not be written to");
    target.incomplete = true;
    ++target.record.lost_frames;
    incomplete_.insert(header.position.segment);
  }
}

void BatchRunner::book(const store::Layout& layout, const std::vector<int>& slots,
                       HelperTraffic traffic) {
  std::vector<Target*> sharers;
  sharers.reserve(slots.size());
  for (const int slot : slots) sharers.push_back(&target_at(layout, slot));
  share_traffic(sharers, layout.code->spec(), traffic);
}

void BatchRunner::book_frame(const Batch& batch, const PartHeader& header, Method method,
                             const std::string& reason) {
  const codec::Code& code = *batch.layout->code;
  const std::uint64_t whole = full_decode_bytes(code, header);
  const std::vector<int>& slots = batch.stage->targets;
  for (std::size_t i = 0; i < slots.size(); ++i) {
    target_at(*batch.layout, slots[i])
        .add_frame(code.spec(), header.shape(), (whole + i) / slots.size(), method, reason);
  }
}

// With fewer than k members, a frame that cannot be decoded may still be whole on those that are
// away. So the repair must stop. If it went on, the rebuilt members would join without that frame,
// and it may hold the last commit.
void BatchRunner::require_enough_members(const store::Layout& layout,
                                         store::SegmentId segment) const {
  const store::ViewRef view = store_.view();
  if (view->readable && (!view->pool || store::size_of(view->stripe(layout.id, segment)->present) >=
                                            layout.code->k()))
    return;
  throw store::StoreError(store::StoreError::Kind::kUnavailable,
                          "too few members are left to rebuild from; bring them back, and if the "
                          "volume is mounted and that does not help, mount it anew. " +
                              view->shortage);
}

void BatchRunner::book_gap(const store::Layout& layout, store::SegmentId segment,
                           std::uint64_t from, std::uint64_t to) {
  require_enough_members(layout, segment);
  lost_.push_back(store::piece_for_gap(segment, from, to));
  incomplete_.insert(segment);
}

}  // namespace regenfs::repair
