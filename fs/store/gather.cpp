#include "fs/store/gather.h"

namespace regenfs::store {
namespace {

struct Asked {
  std::shared_ptr<BlockRun> run;
  member::Ticket ticket;
  bool widened = false;
};

std::vector<std::shared_ptr<BlockRun>> runs_for(const FrameRef& frame, std::vector<Slice> slices) {
  std::ranges::sort(slices, {}, [](const Slice& slice) { return std::pair(slice.id, slice.from); });
  std::vector<std::shared_ptr<BlockRun>> runs;
  for (const Slice& slice : slices) {
    const std::size_t start = frame->start_of(slice);
    BlockRun run(frame, frame->slot_of(slice.id), start, start + slice.bytes());
    if (!runs.empty() && runs.back()->slot == run.slot && run.from <= runs.back()->to) {
      runs.back()->to = std::max(runs.back()->to, run.to);
    } else {
      runs.push_back(std::make_shared<BlockRun>(std::move(run)));
    }
  }
  return runs;
}

}  // namespace

Gather::Gather(const Sources& sources, const Row& row, const FrameRef& frame,
               std::vector<Slice> slices, Traffic* traffic, bool thorough)
    : frame_(frame) {
  const std::vector<std::shared_ptr<BlockRun>> runs = runs_for(frame, std::move(slices));
  std::vector<Asked> asked;
  for (const std::shared_ptr<BlockRun>& run : runs) {
    Asked& own = asked.emplace_back(Asked{run});
    run->buffer = sources.pool.take(run->to - run->from);
    member::Port& port = row.port(run->slot);
    if (traffic == nullptr) {
      if (sources.ahead.copy(*frame, run->slot, run->from, run->bytes()) ||
          read_checked_now(port, *frame, run->slot, run->from, run->bytes())) {
        continue;
      }
      // Two runs of one slot must not grow into each other.
      own.widened = !thorough && !port.traits().instant &&
                    std::ranges::count(runs, run->slot, &BlockRun::slot) == 1 &&
                    sources.ahead.widen(*run);
      if (own.widened) run->buffer = sources.pool.take(run->to - run->from);
    }
    own.ticket =
        port.submit(member::Lane::kDemand, member::Weight::kSmall,
                    [run, thorough](member::Member& member) { run->read(member, thorough); });
  }
  for (auto& [run, ticket, widened] : asked) {
    const Link& link = row.links[run->slot];
    if (!sources.membership.settle(link, ticket)) continue;
    if (traffic != nullptr) {
      MemberTraffic& tally = (*traffic)[link.number];
      tally.counts += run->counts;
      tally.fault = std::max(tally.fault, run->fault);
    } else if (run->fault != Fault::kNone && has(row.current, run->slot)) {
      sources.faults.note(frame->header.position, link.number, run->fault);
    }
    if (widened && run->fault == Fault::kNone) sources.ahead.keep(run);
    runs_.push_back(std::move(run));
  }
}

const std::uint8_t* Gather::find(const Slice& slice) const {
  const int slot = frame_->slot_of(slice.id);
  const std::size_t start = frame_->start_of(slice);
  const auto found =
      std::ranges::upper_bound(runs_, std::pair(slot, start), {},
                               [](const auto& run) { return std::pair(run->slot, run->to); });
  if (found == runs_.end() || (*found)->slot != slot || (*found)->from > start) return nullptr;
  return (*found)->find(start, slice.bytes());
}

}  // namespace regenfs::store
