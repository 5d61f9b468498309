#include "fs/store/recover/commit_reader.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/store/membership/calls.h"
#include "fs/store/shards/shard_sizes.h"

namespace regenfs::store {
namespace {

using member::kPageBytes;
using member::Member;
using member::MemberError;

// How far into a shard identify() looks for an intact header. The largest part fits.
constexpr std::uint64_t kMaxIdentifyBytes = member::kMaxFrameBytes;

// What a member has where a header may be.
struct HeaderLookup {
  bool found = false;
  std::string error;
};

HeaderLookup look_at(Member& member, member::ShardId shard, CommitRef place) {
  Bytes bytes(member::PartHeader::kMaxBytes);
  try {
    bytes.resize(member.read(shard, place.position.offset, bytes));
  } catch (const MemberError& error) {
    if (error.fatal()) throw;
    return {.error = error.kind() == MemberError::Kind::kNoShard ? "" : error.what()};
  }
  const std::optional<member::PartHeader> header = member::PartHeader::parse(bytes);
  return {.found = header && header->position == place.position && header->token == place.token};
}

}  // namespace

std::map<SegmentId, std::uint64_t, std::greater<>> CommitReader::shards_found() {
  std::map<SegmentId, std::uint64_t, std::greater<>> longest;
  for (const auto& [number, shards] :
       list_shards(membership_, membership_.view()->current_handles(), true)) {
    for (const auto& [shard, bytes] : shards) {
      if (member::is_temporary(shard)) continue;
      std::uint64_t& length = longest[member::segment_of(shard)];
      length = std::max(length, bytes);
    }
  }
  return longest;
}

std::optional<SegmentRecord> CommitReader::identify(SegmentId segment, std::uint64_t shard_bytes) {
  shard_bytes = round_up(std::min(shard_bytes, member::kMaxShardBytes), kPageBytes);
  for (std::uint64_t at = 0; at < std::min(shard_bytes, kMaxIdentifyBytes); at += kPageBytes) {
    for (const MemberHandle& handle : membership_.view()->current_holders(segment)) {
      const Position place{handle.shard(segment), at};
      const auto asked =
          handle.port->ask(member::Lane::kDemand, member::Weight::kSmall, [place](Member& member) {
            Bytes bytes(member::PartHeader::kMaxBytes);
            read_all(member, place, bytes);
            return member::PartHeader::parse(bytes);
          });
      if (!wait_or_drop(membership_, handle, asked.ticket)) continue;
      const std::optional<member::PartHeader>& header = *asked.value;
      if (header && header->position == Position{segment, at} && frame_for(*header)) {
        return SegmentRecord{segment, header->token, header->layout, shard_bytes};
      }
    }
  }
  return std::nullopt;
}

SegmentScan CommitReader::scan(SegmentId segment, std::uint64_t token, std::uint64_t from,
                               std::uint64_t to) {
  SegmentScan scan(membership_, segment, token);
  for (const MemberHandle& handle : membership_.view()->current_holders(segment))
    scan.add(handle, 0, from, to, false);
  scan.finish();
  return scan;
}

FrameRef CommitReader::frame_for(const member::PartHeader& header) const {
  const ViewRef view = membership_.view();
  for (const LayoutRef& layout : view->layouts) {
    if (layout->fits(header)) return std::make_shared<Frame>(header, layout);
  }
  return nullptr;
}

std::vector<FrameRef> CommitReader::commits_in(const SegmentRecord& segment) {
  const SegmentScan found = scan(segment.id, segment.token, 0, segment.shard_bytes);
  std::vector<FrameRef> commits;
  for (auto next = found.frames().rbegin(); next != found.frames().rend(); ++next) {
    if (!next->second.header.commit) continue;
    if (FrameRef frame = frame_for(next->second.header)) commits.push_back(std::move(frame));
  }
  return commits;
}

std::string CommitReader::why_header_may_exist(CommitRef place) {
  const ViewRef view = membership_.view();
  const std::vector<MemberHandle> handles = view->current_holders(place.position.segment);
  std::vector<member::Pending<HeaderLookup>> looks;
  looks.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    looks.push_back(
        handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                         [place, shard = handle.shard(place.position.segment)](Member& member) {
                           return look_at(member, shard, place);
                         }));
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
  // A pool knows from its listing which members of an open segment have no shard of it yet.
  const OpenSegment* open =
      view->pool ? view->pool->record.find_open(place.position.segment) : nullptr;
  for (const int number : open != nullptr ? open->members : std::vector<int>()) {
    if (view->is_current(number) &&
        std::ranges::count(handles, number, &MemberHandle::number) == 0) {
      answering.push_back(number);
    }
  }
  // One member that sees no header proves little, since it may have lost the shard. One read error
  // proves little too, since a crash can ruin a sector. So the majority decides, in every layout
  // that the segment might have.
  for (const LayoutRef& layout : view->layouts) {
    const auto in_layout = [&](int number) {
      return view->pool || layout->placement.includes(number);
    };
    if (std::ranges::count_if(failing, in_layout) > std::ranges::count_if(answering, in_layout)) {
      return fmt::format("cannot be read on {} ({})", name_members(failing), error);
    }
  }
  return {};
}

FrameRef CommitReader::find(CommitRef commit) {
  const auto [segment, offset] = commit.position;
  const SegmentScan found = scan(segment, commit.token, offset, offset + kPageBytes);
  FrameRef frame =
      found.frames().empty() ? nullptr : frame_for(found.frames().begin()->second.header);
  if (frame && frame->header.commit) return frame;
  const std::string doubt = frame ? "" : why_header_may_exist(commit);
  throw BadCommit(commit.position,
                  doubt.empty() ? "no member has its header" : "its header " + doubt);
}

CommitRecord CommitReader::read_record(const FrameRef& frame) {
  try {
    Bytes bytes(frame->header.record_bytes);
    Traffic unused;
    reader_.read_stored(frame, frame->header.user_bytes, bytes, &unused);
    return CommitRecord::parse(bytes);
  } catch (const std::runtime_error& error) {
    throw BadCommit(frame->header.position, error.what());
  }
}

StoredCommit CommitReader::read(const FrameRef& frame) {
  StoredCommit commit{frame, read_record(frame)};
  if (commit.record.root_bytes > reader_.appended_bytes(*frame)) {
    throw BadCommit(frame->header.position, "its root is larger than its frame");
  }
  try {
    reader_.require_last_bytes(frame, commit.record.root_bytes);
  } catch (const StoreError& error) {
    throw BadCommit(frame->header.position, error.what());
  }
  return commit;
}

StoredList CommitReader::take_segment_list(StoredCommit& commit) {
  const CommitRef own = commit.ref();
  std::vector<std::pair<CommitRef, CommitRecord>> links;  // The last first.
  const auto follow = [&](CommitRef earlier, Position later) {
    if (earlier.position < later) links.emplace_back(earlier, read_record(find(earlier)));
    if (earlier.position >= later || !links.back().second.table) {
      throw BadCommit(own.position, "it leads to no list of segments");
    }
  };
  if (commit.record.table) {
    links.emplace_back(own, CommitRecord{.table = std::exchange(commit.record.table, std::nullopt),
                                         .earlier_list = commit.record.earlier_list});
  } else {
    follow({{own.position.segment, commit.record.table_offset}, own.token}, own.position);
  }
  while (const std::optional<EarlierList>& earlier = links.back().second.earlier_list) {
    follow(earlier->commit, links.back().first.position);
  }

  StoredList list;
  std::size_t most_segments = 0;
  for (const auto& link : links) most_segments += link.second.table->size();
  list.segments.reserve(most_segments);
  for (; !links.empty(); links.pop_back()) {
    const auto& [link, record] = links.back();
    list.chain.add_link(link, record);
    if (record.earlier_list) {
      const std::vector<SegmentId>& removed = record.earlier_list->removed;
      std::erase_if(list.segments, [&](const SegmentRecord& segment) {
        return std::ranges::binary_search(removed, segment.id);
      });
    }
    list.segments.insert(list.segments.end(), record.table->begin(), record.table->end());
  }
  return list;
}

}  // namespace regenfs::store
