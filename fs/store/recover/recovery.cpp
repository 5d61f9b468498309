#include "fs/store/recover/recovery.h"

#include <fmt/format.h>

#include <map>
#include <utility>

#include "fs/store/interface/last_commit_error.h"
#include "fs/store/membership/calls.h"
#include "fs/store/recover/mend.h"
#include "fs/store/shards/pool_census.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/util/invariant.h"

namespace regenfs::store {
namespace {

using member::kPageBytes;
using member::Member;
using member::MemberError;

// Read errors keep the search from telling where the log ends.
class HiddenEnd : public BadCommit {
 public:
  using BadCommit::BadCommit;
};

std::string describe(Position position) {
  return fmt::format("offset {} of shard {:016x}", position.offset, position.segment);
}

}  // namespace

Recovery::Recovery(const StoreOptions& options, Membership& membership, Epochs& epochs,
                   SegmentTable& segments, Reader& reader)
    : options_(options),
      membership_(membership),
      epochs_(epochs),
      segments_(segments),
      reader_(reader),
      commits_(membership, reader) {
  const Epoch epoch = epochs.head().epoch;
  floor_ = epoch.base;
  crashed_ = !epoch.closed;
  if (epoch.pool) map_all_shards(membership, membership.shard_map());
  try {
    open_last_commit(epoch);
  } catch (const BadCommit& bad) {
    require_readable();
    if (!options.salvage) refuse(bad);
    open_earlier_commit(bad);
  }
  require_readable();
  if (epoch.pool) fit_map_to_segments(membership.shard_map(), segments);
  const CommitRef chosen = commit_ ? commit_->ref() : CommitRef{};
  epochs.acknowledge(chosen, chosen.position == epoch.base.position ? epoch.twin : CommitRef{});
}

void Recovery::open_last_commit(const Epoch& epoch) {
  if (crashed_) {
    const std::vector<FrameRef> candidates = later_commits(epoch, floor_);
    if (epoch.pool) require_open_segments(*epoch.pool);
    for (const FrameRef& candidate : candidates) {
      if (is_decodable(candidate)) {
        REGENFS_INVARIANT(candidate->header.position > floor_.position,
                          "a volume never opens below the last acknowledged commit");
        open_at(commits_.read(candidate));
        tentative_ = true;
        return;
      }
      warn_of_broken_end();
    }
  }
  if (floor_.position == Position{}) return;
  try {
    open_at(commits_.read(commits_.find(floor_)));
  } catch (const BadCommit&) {
    if (floor_.position != epoch.base.position || !open_twin(epoch.twin)) throw;
  }
}

// An acknowledged commit is on every member that the epoch lists for its segment. So with k of
// those the scan has seen it, and a few that lack the shard prove that there is none.
void Recovery::require_open_segments(const PoolRecord& pool) const {
  const ViewRef view = membership_.view();
  for (const OpenSegment& segment : pool.open) {
    if (segment.id < floor_.position.segment) continue;
    const StripeRef stripe = view->stripe(segment.layout, segment.id);
    const int k = stripe->code().k();
    const bool empty = view->pool->shards->copies(segment.id).empty();
    const int needed = empty ? std::clamp(segment.width() - k + 1, 1, k) : k;
    if (size_of(stripe->current) >= needed) continue;
    throw HiddenEnd(
        {segment.id, 0},
        fmt::format("may hold later commits, and telling takes {} more of its members: {}",
                    needed - size_of(stripe->current),
                    list_absentees(membership_.members(), segment.members)));
  }
}

void Recovery::warn_of_broken_end() {
  if (std::exchange(warned_of_broken_end_, true)) return;
  options_.announce(
      Event::Kind::kWarning, 0,
      "the last write before the volume stopped is incomplete. If that was a commit, the one "
      "before it is used. A crash does that, and loses nothing that was synced; but if "
      "the disks were damaged afterwards, the last changes to any file may be gone");
}

bool Recovery::open_twin(CommitRef twin) {
  if (twin.position == Position{}) return false;
  try {
    open_at(commits_.read(commits_.find(twin)));
  } catch (const BadCommit&) {
    return false;
  }
  crashed_ = true;  // The damaged commit is swept away, like one that a crash has torn.
  options_.announce(Event::Kind::kWarning, 0,
                    "the last commit is damaged, so its second copy is used; no change is lost");
  return true;
}

void Recovery::open_earlier_commit(const BadCommit& last) {
  const std::string cause =
      fmt::format("the last commit cannot be read at {}: {}", describe(last.position), last.what());
  crashed_ = true;
  for (const auto& [id, bytes] : commits_.shards_found()) {
    const std::optional<SegmentRecord> segment = commits_.identify(id, bytes);
    if (!segment) continue;
    for (const FrameRef& frame : commits_.commits_in(*segment)) {
      // Above the floor, a commit that cannot be decoded may be one that a crash has torn.
      const bool above_floor = frame->header.position > floor_.position;
      try {
        if (above_floor && !is_decodable(frame)) continue;
        open_at(commits_.read(frame));
      } catch (const BadCommit&) {
        continue;
      }
      tentative_ = above_floor;
      setbacks_.push_back({Setback::Kind::kEarlierCommit,
                           fmt::format("{}. The volume goes back to the commit at {}, and every "
                                       "change made after that is given up",
                                       cause, describe(frame->header.position))});
      return;
    }
  }
  setbacks_.push_back(
      {Setback::Kind::kNoCommit,
       cause + ". No earlier commit can be read either, so every file is given up"});
}

void Recovery::open_at(StoredCommit commit) {
  const member::PartHeader& header = commit.frame->header;
  std::vector<SegmentRecord> list;
  ListChain chain;
  try {
    StoredList stored = commits_.take_segment_list(commit);
    list = std::move(stored.segments);
    chain = std::move(stored.chain);
  } catch (const BadCommit& lost_list) {
    list = list_segments_anew(header.position.segment, lost_list);
  }
  const Layouts layouts = membership_.view()->layouts;
  // An earlier commit may list segments of a layout that a reshape has ended since.
  const auto impossible = std::erase_if(list, [&](const SegmentRecord& segment) {
    return segment.id >= header.position.segment ||
           std::ranges::none_of(
               layouts, [&](const LayoutRef& layout) { return layout->id == segment.layout; });
  });
  if (impossible > 0 && !(options_.salvage && header.position < floor_.position)) {
    throw BadCommit(header.position, "it lists a segment that cannot exist");
  }
  for (const SegmentRecord& segment : list) segments_.put(segment);
  segments_.put(
      {header.position.segment, header.token, header.layout, commit.frame->shape.end_offset()});
  commit_ = std::move(commit);
  // An earlier commit may list segments that are gone, so a salvage builds on no stored list.
  if (!options_.salvage) list_chain_ = std::move(chain);
}

// The members hold every segment that the lost list had. They may also hold a segment that was
// freed and not yet deleted, which does no harm: no file uses it, so it is collected again.
std::vector<SegmentRecord> Recovery::list_segments_anew(SegmentId before, const BadCommit& cause) {
  // The current members may all have lost a shard, or its end. If the others are enough to decode
  // it, their repair would delete the last copy of whatever the new list leaves out.
  const ViewRef view = membership_.view();
  for (const LayoutRef& layout : view->layouts) {
    std::vector<int> others =
        view->pool ? view->pool->record.voters() : layout->placement.members();
    std::erase_if(others, [&](int number) { return view->is_current(number); });
    if (std::ssize(others) < layout->code->k()) continue;
    const std::string doubt = fmt::format(
        "the list of segments is lost, and a new one would lack whatever is held only by {}",
        name_members(others));
    if (options_.salvage) {
      setbacks_.push_back({Setback::Kind::kSegmentList, doubt + "; any such data is given up"});
    } else if (options_.access == Access::kReadWrite) {
      throw BadCommit(cause.position, doubt + ". The volume still mounts with `-o ro`");
    }
    break;
  }
  std::vector<SegmentRecord> list;
  std::size_t unknown = 0;
  for (const auto& [id, bytes] : commits_.shards_found()) {
    if (id >= before || bytes == 0) continue;
    if (const std::optional<SegmentRecord> segment = commits_.identify(id, bytes)) {
      list.push_back(*segment);
    } else {
      ++unknown;
    }
  }
  if (unknown > 0) {
    // Leaving such a segment out would delete it, and the read errors may pass.
    if (!options_.salvage) throw BadCommit(cause);
    setbacks_.push_back(
        {Setback::Kind::kSegmentList,
         fmt::format("the list of segments is lost, and no header can be read in {} "
                     "of the segments found; they are given up",
                     unknown)});
  }
  options_.announce(Event::Kind::kWarning, 0,
                    "the list of segments is damaged, so it was made anew from the shards");
  return list;
}

void Recovery::refuse(const BadCommit& bad) const {
  std::vector<int> away;
  for (const auto& [number, info] : membership_.members()) {
    if (!info.port) away.push_back(number);
  }
  const std::string what = dynamic_cast<const HiddenEnd*>(&bad) != nullptr
                               ? fmt::format("the last commit cannot be found: {} {}",
                                             describe(bad.position), bad.what())
                               : fmt::format("the last commit, at {}, cannot be read: {}",
                                             describe(bad.position), bad.what());
  throw LastCommitError(fmt::format(
      "{}. Nothing was changed. {}If the damage is permanent, `regenfs salvage` goes "
      "back to the latest commit that can be read, and gives up the changes made after it",
      what, away.empty() ? "" : fmt::format("Bring back {}, and try again. ", name_members(away))));
}

// With fewer than k members left, not finding a commit would prove nothing.
void Recovery::require_readable() const {
  const ViewRef view = membership_.view();
  if (!view->readable) throw StoreError(StoreError::Kind::kUnavailable, view->shortage);
}

std::vector<FrameRef> Recovery::later_commits(const Epoch& epoch, CommitRef& floor) {
  std::vector<FrameRef> commits;
  bool past_the_last_frame = true;
  for (const auto& [segment, bytes] : commits_.shards_found()) {
    if (segment >> 32 != epoch.session.number) continue;
    if (segment < floor.position.segment) break;
    const std::uint64_t from = segment == floor.position.segment ? floor.position.offset : 0;
    // A disk that fails every read never tells where its shard ends, so the scan needs a bound.
    std::optional<SegmentScan> scan = commits_.scan(segment, epoch.session.token, from, bytes);
    // The last frame found names any acknowledged commit before it. A commit after that frame would
    // have been written only once the frames in between were durable. So if there really is no
    // header right after the last frame, no acknowledged commit has been missed.
    for (bool scanned_again = false; past_the_last_frame; scanned_again = true) {
      const Position end{segment,
                         scan->frames().empty()
                             ? from
                             : scan->frames().rbegin()->second.header.shape().end_offset()};
      const std::string doubt = commits_.why_header_may_exist({end, epoch.session.token});
      if (doubt.empty()) {
        // Something may have been written there that has no header.
        if (bytes > end.offset) warn_of_broken_end();
        break;
      }
      if (scanned_again) throw HiddenEnd(end, doubt);
      // A read error may have passed.
      scan.emplace(commits_.scan(segment, epoch.session.token, from, bytes));
    }
    const SegmentScan& found = *scan;
    past_the_last_frame = past_the_last_frame && found.frames().empty();
    for (auto next = found.frames().rbegin(); next != found.frames().rend(); ++next) {
      const member::PartHeader& header = next->second.header;
      if (header.acknowledged > floor.position) floor = {header.acknowledged, epoch.session.token};
      if (!header.commit || header.position <= floor.position) continue;
      if (FrameRef frame = commits_.frame_for(header)) commits.push_back(std::move(frame));
    }
  }
  // No writer names a commit that lies after the frame itself, but a header that does still counts.
  std::erase_if(commits,
                [&](const FrameRef& commit) { return commit->header.position <= floor.position; });
  require_readable();
  return commits;
}

bool Recovery::is_decodable(const FrameRef& frame) {
  if (options_.access == Access::kReadWrite) {
    // What a killed process left in the page cache must be judged by what reaches the disks.
    std::vector<std::pair<MemberHandle, member::Ticket>> flushes;
    for (const MemberHandle& handle : membership_.view()->current_holders(frame->segment())) {
      const auto flush = [shard = handle.shard(frame->segment())](Member& member) {
        try {
          member.flush_shard(shard);
        } catch (const MemberError& error) {
          if (error.kind() != MemberError::Kind::kNoShard) throw;
        }
      };
      flushes.emplace_back(
          handle, handle.port->submit(member::Lane::kWrite, member::Weight::kSmall, flush));
    }
    for (const auto& [handle, ticket] : flushes) wait_or_drop(membership_, handle, ticket);
  }
  const std::vector<int>& ids = frame->code().data_ids();
  const Buffer data(ids.size() * frame->shape.symbol_bytes);
  Traffic traffic;
  DecodeRequest request = DecodeRequest::whole(frame, ids, data.data());
  request.traffic = &traffic;
  if (decode(reader_.sources(), request).empty()) return true;
  require_readable();
  // A crash leaves parts short or garbled. Read errors may hide an acknowledged commit.
  const ViewRef view = membership_.view();
  const StripeRef held = view->stripe(frame->header.layout, frame->segment());
  const Stripe& stripe = *held;
  if (stripe.spare() < 0) throw BadCommit(frame->header.position, "too few of its members answer");
  int torn = 0;
  int unreadable = 0;
  bool cut_short = false;
  for (const int slot : each(stripe.current)) {
    const Fault fault = traffic[stripe.handles[slot].number].fault;
    torn += fault == Fault::kChecksum || fault == Fault::kAbsent ? 1 : 0;
    cut_short = cut_short || fault == Fault::kAbsent;
    unreadable += fault == Fault::kUnreadable ? 1 : 0;
  }
  if (torn == 0 || (unreadable > torn && size_of(stripe.current) - torn >= stripe.code().k())) {
    throw BadCommit(frame->header.position, "the disks give read errors");
  }
  // A commit that is missing from the end of a shard was never acknowledged. One that is only
  // garbled may have been, and then every member of its epoch has it.
  if (!cut_short) {
    const Epoch epoch = epochs_.head().epoch;
    for (const MemberHandle& handle : stripe.handles) {
      if (!handle.port && handle.number != 0 &&
          epoch.find(handle.number)->role == RosterEntry::Role::kCurrent) {
        awaited_.insert(handle.number);
      }
    }
    // A pool may have a quorum although this segment's own members have none. It then waits, just
    // as a volume of only those members would.
    if (view->pool && !awaited_.empty() && size_of(stripe.current) < stripe.quorum) {
      membership_.hold_writes(fmt::format(
          "the last commit cannot be decoded without {}. Bring them back and mount again, or give "
          "that commit up with `regenfs repair --force`",
          name_members({awaited_.begin(), awaited_.end()})));
    }
  }
  return false;
}

void Recovery::complete_commit() {
  REGENFS_INVARIANT(!epochs_.started(), "the commit is made whole before the first epoch");
  if (!setbacks_.empty()) throw StoreError(StoreError::Kind::kReadOnly, kSetbacksPending);
  if (!tentative_) return;
  const FrameRef& frame = commit_->frame;
  const ViewRef view = membership_.view();
  const StripeRef held = view->stripe(frame->header.layout, frame->segment());
  const Stripe& stripe = *held;
  const std::uint64_t offset = frame->shape.offset;
  SegmentScan verified(membership_, frame->segment(), frame->header.token);
  for (const int slot : each(stripe.current)) {
    verified.add(stripe.handles[slot], slot, offset, offset + kPageBytes, true);
  }
  verified.finish();
  NodeSet torn = stripe.current;
  if (!verified.frames().empty()) torn &= ~verified.frames().begin()->second.intact;
  std::vector<MemberHandle> handles;
  for (const int slot : each(torn)) handles.push_back(stripe.handles[slot]);
  ShardSizes sizes = list_shards(membership_, handles, true);
  for (const int slot : each(torn)) {
    if (sizes[stripe.handles[slot].number][stripe.handles[slot].shard(frame->segment())] >= offset)
      continue;
    // A salvage needs its stale members to make up k, and scrubs them next.
    if (has_accepted_setbacks_) continue;
    // This shard ends before the commit. Writing the commit would lengthen it, and hide that gap.
    membership_.drop(stripe.handles[slot], {MemberError::Kind::kIo, "its last shard is cut short"});
  }
  // A member that the crash left without the shard is about to get it.
  for (const int slot : each(view->pool ? torn : 0)) {
    const MemberHandle& handle = stripe.handles[slot];
    map_shard(membership_.shard_map(), view->layouts, handle.number,
              handle.shard(frame->segment()));
  }
  Traffic unused;
  const Mended mended = mend(reader_, segments_, frame, torn, unused);
  if (!mended.complete) refuse({frame->header.position, "it could be decoded a moment ago"});
  for (const int slot : each(torn & ~mended.whole)) {
    membership_.drop(stripe.handles[slot], {MemberError::Kind::kNoSpace, "its disk is full"});
  }
  sync_each(membership_, membership_.view()->current_handles());
}

void Recovery::sweep() {
  REGENFS_INVARIANT(epochs_.started(), "nothing is deleted before an epoch has fixed the commit");
  if (!crashed_) return;
  const std::vector<MemberHandle> handles = membership_.view()->current_handles();
  const ShardSizes sizes = list_shards(membership_, handles, true);
  for (const MemberHandle& handle : handles) {
    const auto shards = sizes.find(handle.number);
    if (shards != sizes.end()) trim_shards(membership_, segments_, handle, shards->second);
  }
  // A killed job may have given a shard its name and not synced that, and the shard counts now.
  if (membership_.view()->pool) sync_each(membership_, membership_.view()->current_handles());
}

}  // namespace regenfs::store
