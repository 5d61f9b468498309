#include "fs/store/recover/recovery.h"

#include <fmt/format.h>

#include <map>
#include <utility>

#include "fs/store/interface/last_commit_error.h"
#include "fs/store/membership/calls.h"
#include "fs/store/recover/mend.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/util/invariant.h"

namespace regenfs::store {
namespace {

using member::kPageBytes;
using member::Member;
using member::MemberError;

[[noreturn]] void refuse(Position commit, const std::string& why) {
  throw LastCommitError(
      fmt::format("the last commit, at offset {} of shard {:016x}, cannot be read: "
                  "{}. Bring back any member that is missing, and try again",
                  commit.offset, commit.segment, why));
}

[[noreturn]] void refuse_search(Position place, const std::string& doubt) {
  throw LastCommitError(
      fmt::format("the last commit cannot be found: offset {} of shard {:016x} {}. "
                  "Nothing was changed. Remove the cause, and try again",
                  place.offset, place.segment, doubt));
}

// What a member has where a header may be.
struct HeaderLookup {
  bool found = false;
  std::string error;
};

HeaderLookup look_at(Member& member, CommitRef place) {
  Bytes bytes(member::PartHeader::kMaxBytes);
  try {
    bytes.resize(member.read(place.position.segment, place.position.offset, bytes));
  } catch (const MemberError& error) {
    if (error.fatal()) throw;
    return {.error = error.kind() == MemberError::Kind::kNoShard ? "" : error.what()};
  }
  const std::optional<member::PartHeader> header = member::PartHeader::parse(bytes);
  return {.found = header && header->position == place.position && header->token == place.token};
}

}  // namespace

Recovery::Recovery(const StoreOptions& options, Membership& membership, Epochs& epochs,
                   SegmentTable& segments, Reader& reader)
    : options_(options),
      membership_(membership),
      epochs_(epochs),
      segments_(segments),
      reader_(reader) {
  const Epoch epoch = epochs.head().epoch;
  CommitRef floor = epoch.base;
  crashed_ = !epoch.closed;
  if (crashed_) {
    for (const FrameRef& candidate : later_commits(epoch, floor)) {
      if (is_whole(candidate)) {
        frame_ = candidate;
        tentative_ = true;
        break;
      }
      options_.announce(Event::Kind::kWarning, 0,
                        "the commit that was being written when the volume stopped is "
                        "incomplete; the one before it is used");
    }
  }
  if (!frame_ && floor.position != Position{}) frame_ = find_commit(floor);
  if (frame_) {
    REGENFS_INVARIANT(frame_->header.commit && frame_->header.position >= floor.position,
                      "a volume never opens below the last acknowledged commit");
    record_ = read_record(frame_);
    load_segments();
    epochs.acknowledge({frame_->header.position, frame_->header.token});
  }
  require_readable();
}

// With fewer than k members left, not finding a commit would prove nothing.
void Recovery::require_readable() const {
  const ViewRef view = membership_.view();
  if (!view->readable) throw StoreError(StoreError::Kind::kUnavailable, view->shortage);
}

std::vector<member::ShardSize> Recovery::session_segments(const Epoch& epoch) {
  std::map<SegmentId, std::uint64_t, std::greater<>> longest;
  for (const auto& [number, shards] :
       list_shards(membership_, membership_.view()->current_handles(), true)) {
    for (const auto& [id, bytes] : shards) {
      if (id >> 32 == epoch.session.number) longest[id] = std::max(longest[id], bytes);
    }
  }
  std::vector<member::ShardSize> found;
  found.reserve(longest.size());
  for (const auto& [id, bytes] : longest) found.push_back({id, bytes});
  return found;
}

SegmentScan Recovery::scan(SegmentId segment, std::uint64_t token, std::uint64_t from,
                           std::uint64_t to) {
  SegmentScan scan(membership_, segment, token);
  for (const MemberHandle& handle : membership_.view()->current_handles())
    scan.add(handle, 0, from, to, false);
  scan.finish();
  return scan;
}

FrameRef Recovery::frame_for(const member::PartHeader& header) const {
  const ViewRef view = membership_.view();
  for (const Stripe& stripe : view->stripes) {
    if (stripe.layout->fits(header)) return std::make_shared<Frame>(header, stripe.layout);
  }
  return nullptr;
}

FrameRef Recovery::find_commit(CommitRef commit) {
  const auto [segment, offset] = commit.position;
  const SegmentScan found = scan(segment, commit.token, offset, offset + kPageBytes);
  FrameRef frame =
      found.frames().empty() ? nullptr : frame_for(found.frames().begin()->second.header);
  if (frame && frame->header.commit) return frame;
  const std::string doubt = frame ? "" : why_header_may_exist(commit);
  refuse(commit.position, doubt.empty() ? "no member has its header" : "its header " + doubt);
}

std::vector<FrameRef> Recovery::later_commits(const Epoch& epoch, CommitRef& floor) {
  std::vector<FrameRef> commits;
  bool past_the_last_frame = true;
  for (const auto& [segment, bytes] : session_segments(epoch)) {
    if (segment < floor.position.segment) break;
    const std::uint64_t from = segment == floor.position.segment ? floor.position.offset : 0;
    // A disk that fails every read never tells where its shard ends, so the scan needs a bound.
    const SegmentScan found = scan(segment, epoch.session.token, from, bytes);
    // The last frame found names any acknowledged commit before it. A commit after that frame would
    // have been written only once the frames in between were durable. So if there really is no
    // header right after the last frame, no acknowledged commit has been missed.
    if (std::exchange(past_the_last_frame, past_the_last_frame && found.frames().empty())) {
      const Position end{segment,
                         found.frames().empty()
                             ? from
                             : found.frames().rbegin()->second.header.shape().end_offset()};
      const std::string doubt = why_header_may_exist({end, epoch.session.token});
      if (!doubt.empty()) refuse_search(end, doubt);
    }
    for (auto next = found.frames().rbegin(); next != found.frames().rend(); ++next) {
      const member::PartHeader& header = next->second.header;
      if (header.acknowledged > floor.position) floor = {header.acknowledged, epoch.session.token};
      if (!header.commit || header.position <= floor.position) continue;
      if (FrameRef frame = frame_for(header)) commits.push_back(std::move(frame));
    }
  }
  require_readable();
  return commits;
}

std::string Recovery::why_header_may_exist(CommitRef place) {
  const ViewRef view = membership_.view();
  const std::vector<MemberHandle> handles = view->current_handles();
  std::vector<member::Pending<HeaderLookup>> looks;
  looks.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    looks.push_back(handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                                     [place](Member& member) { return look_at(member, place); }));
  }
  std::vector<int> answering;
  std::vector<int> failing;
  std::string error;
  for (std::size_t i = 0; i < handles.size(); ++i) {
    if (!wait_or_drop(membership_, handles[i], looks[i].ticket)) continue;
    const HeaderLookup& look = *looks[i].value;
    if (look.found) return fmt::format("can be read only at times on member {}", handles[i].number);
    (look.error.empty() ? answering : failing).push_back(handles[i].number);
    if (!look.error.empty()) error = look.error;
  }
  // One member that sees no header proves little, since it may have lost the shard. One read error
  // proves little too, since a crash can ruin a sector. So the majority decides, in every layout
  // that the segment might have.
  for (const Stripe& stripe : view->stripes) {
    const auto in_layout = [&stripe](int number) {
      return stripe.layout->placement.slot_of(number).has_value();
    };
    if (std::ranges::count_if(failing, in_layout) > std::ranges::count_if(answering, in_layout)) {
      return fmt::format("cannot be read on {} ({})", name_members(failing), error);
    }
  }
  return {};
}

bool Recovery::is_whole(const FrameRef& frame) {
  if (options_.access == Access::kReadWrite) {
    // What a killed process left in the page cache must be judged by what reaches the disks.
    call_each(membership_, membership_.view()->current_handles(),
              [segment = frame->segment()](Member& member) {
                try {
                  member.flush_shard(segment);
                } catch (const MemberError& error) {
                  if (error.kind() != MemberError::Kind::kNoShard) throw;
                }
              });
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
  const Stripe& stripe = view->stripe(frame->header.layout);
  int torn = 0;
  int unreadable = 0;
  for (const int slot : each(stripe.current)) {
    const Fault fault = traffic[stripe.handles[slot].number].fault;
    torn += fault == Fault::kChecksum || fault == Fault::kAbsent ? 1 : 0;
    unreadable += fault == Fault::kUnreadable ? 1 : 0;
  }
  if (torn == 0 || (unreadable > torn && size_of(stripe.current) - torn >= stripe.code().k())) {
    refuse(frame->header.position, "the disks give read errors");
  }
  return false;
}

CommitRecord Recovery::read_record(const FrameRef& frame) {
  try {
    Bytes bytes(frame->header.record_bytes);
    Traffic unused;
    reader_.read_stored(frame, frame->header.user_bytes, bytes, &unused);
    CommitRecord record = CommitRecord::parse(bytes);
    if (record.root_bytes > reader_.appended_bytes(*frame)) {
      throw FormatError("its root is larger than its frame");
    }
    return record;
  } catch (const std::runtime_error& error) {
    refuse(frame->header.position, error.what());
  }
}

void Recovery::load_segments() {
  const member::PartHeader& header = frame_->header;
  const std::optional<std::vector<SegmentRecord>> table =
      record_.table
          ? record_.table
          : read_record(find_commit({{frame_->segment(), record_.table_offset}, header.token}))
                .table;
  if (!table) refuse(header.position, "it leads to no list of segments");
  const ViewRef view = membership_.view();
  for (const SegmentRecord& segment : *table) {
    if (segment.id >= frame_->segment() ||
        std::ranges::none_of(view->stripes, [&](const Stripe& stripe) {
          return stripe.layout->id == segment.layout;
        })) {
      refuse(header.position, "it lists a segment that cannot exist");
    }
    segments_.put(segment);
  }
  segments_.put({frame_->segment(), header.token, header.layout, frame_->shape.end_offset()});
}

void Recovery::secure() {
  REGENFS_INVARIANT(!epochs_.started(), "the commit is made whole before the first epoch");
  if (!tentative_) return;
  const ViewRef view = membership_.view();
  const Stripe& stripe = view->stripe(frame_->header.layout);
  const std::uint64_t offset = frame_->shape.offset;
  SegmentScan verified(membership_, frame_->segment(), frame_->header.token);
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
    if (sizes[stripe.handles[slot].number][frame_->segment()] >= offset) continue;
    // This shard ends before the commit. Writing the commit would lengthen it, and hide that gap.
    membership_.drop(stripe.handles[slot], {MemberError::Kind::kIo, "its last shard is cut short"});
  }
  Traffic unused;
  const Mended mended = mend(reader_, segments_, frame_, torn, unused);
  if (!mended.complete) refuse(frame_->header.position, "it could be decoded a moment ago");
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
}

}  // namespace regenfs::store
