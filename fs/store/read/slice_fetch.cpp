#include "fs/store/read/slice_fetch.h"

#include "fs/store/membership/calls.h"

namespace regenfs::store {
namespace {

constexpr std::size_t kMaxBriefBytes = std::size_t{20} << 10;

std::vector<std::shared_ptr<BlockRun>> runs_for(const Stripe& stripe, const FrameRef& frame,
                                                std::vector<Slice> slices) {
  std::ranges::sort(slices, {}, [](const Slice& slice) { return std::pair(slice.id, slice.from); });
  std::vector<std::shared_ptr<BlockRun>> runs;
  for (const Slice& slice : slices) {
    const std::size_t start = frame->start_of(slice);
    const int slot = frame->slot_of(slice.id);
    BlockRun run(frame, slot, stripe.handles[slot], start, start + slice.bytes());
    if (!runs.empty() && runs.back()->slot == run.slot && run.from <= runs.back()->to) {
      runs.back()->to = std::max(runs.back()->to, run.to);
    } else {
      runs.push_back(std::make_shared<BlockRun>(std::move(run)));
    }
  }
  return runs;
}

// Fills a run if that can be done without waking one of its member's threads. It waits for the
// disk only if the run is `alone`, because several runs are quicker in parallel threads.
bool fill_in_caller(Prefetcher& ahead, const MemberHandle& handle, const BlockRun& run, bool alone,
                    bool may_leave) {
  const auto read_now = [&] {
    return read_checked_now(handle, *run.frame, run.slot, run.from, run.bytes());
  };
  const auto copy = [&] {
    return ahead.copy(*run.frame, run.slot, run.from, run.bytes(), may_leave);
  };
  if (copy() || read_now()) return true;
  const bool is_on_its_way = ahead.note_miss(run, handle);
  if (!alone) return false;
  if (is_on_its_way) return copy();
  return run.to - run.from <= kMaxBriefBytes && handle.port->wait_briefly(read_now);
}

}  // namespace

SliceFetch::SliceFetch(const Sources& sources, const Stripe& stripe, const FrameRef& frame,
                       std::vector<Slice> slices, Traffic* traffic, int spare, bool thorough)
    : frame_(frame) {
  std::vector<std::pair<std::shared_ptr<BlockRun>, member::Ticket>> asked;
  std::vector<std::shared_ptr<BlockRun>> runs = runs_for(stripe, frame, std::move(slices));
  for (std::shared_ptr<BlockRun>& run : runs) {
    run->buffer = sources.pool.take(run->to - run->from);
    const MemberHandle& handle = stripe.handles[run->slot];
    member::Ticket ticket;
    if (traffic != nullptr ||
        !fill_in_caller(sources.ahead, handle, *run, runs.size() == 1, spare > 0)) {
      ticket = sources.detours.submit(handle, member::Lane::kDemand, member::Weight::kSmall,
                                      [run, thorough](member::Member& member) {
                                        run->read(member, thorough);
                                        return run->sound_bytes();
                                      });
    }
    asked.emplace_back(std::move(run), std::move(ticket));
  }
  for (auto& [run, ticket] : asked) {
    const MemberHandle& handle = stripe.handles[run->slot];
    if (has(left_, run->slot)) continue;
    if (size_of(left_) < spare &&
        !sources.detours.await(handle.attachment, ticket, run->to - run->from)) {
      left_ |= only(run->slot);
      continue;
    }
    if (!wait_or_drop(sources.membership, handle, ticket)) continue;
    if (traffic != nullptr) {
      MemberTraffic& tally = (*traffic)[handle.number];
      tally.counts += run->counts;
      tally.fault = std::max(tally.fault, run->fault);
    } else if (run->fault != Fault::kNone && has(stripe.current, run->slot)) {
      sources.faults.note(frame->header.position, handle.number, run->fault);
    }
    runs_.push_back(std::move(run));
  }
}

const std::uint8_t* SliceFetch::find(const Slice& slice) const {
  const int slot = frame_->slot_of(slice.id);
  const std::size_t start = frame_->start_of(slice);
  const auto found =
      std::ranges::upper_bound(runs_, std::pair(slot, start), {},
                               [](const auto& run) { return std::pair(run->slot, run->to); });
  if (found == runs_.end() || (*found)->slot != slot || (*found)->from > start) return nullptr;
  return (*found)->find(start, slice.bytes());
}

}  // namespace regenfs::store
