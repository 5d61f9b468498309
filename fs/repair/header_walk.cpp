#include "fs/repair/header_walk.h"

#include <utility>

namespace regenfs::repair {
namespace {

// Each may be a seek, and a call must end well within the member's deadline.
constexpr std::size_t kHeadersPerCall = 64;

member::ScanReply read_headers(member::Member& member, const member::ScanRequest& request) {
  member::ScanReply reply{.next = request.from};
  while (reply.next < request.to && reply.parts.size() < kHeadersPerCall) {
    member::ScanReply one = member.scan({request.shard, request.token, reply.next, reply.next + 1});
    reply.counts += one.counts;
    if (one.parts.empty()) break;
    reply.next = one.parts.front().header.shape().end_offset();
    reply.parts.push_back(std::move(one.parts.front()));
  }
  return reply;
}

}  // namespace

HeaderWalk::HeaderWalk(store::Maintenance& store, store::MemberHandle handle,
                       const store::SegmentRecord& segment, std::uint64_t from,
                       member::Weight weight)
    : store_(store),
      handle_(std::move(handle)),
      weight_(weight),
      rest_{handle_.shard(segment.id), segment.token, from, segment.shard_bytes} {
  ask();
}

void HeaderWalk::ask() {
  if (rest_.from >= rest_.to) return;
  asked_ = handle_.port->ask(
      member::Lane::kStream, weight_,
      [request = rest_](member::Member& member) { return read_headers(member, request); });
}

bool HeaderWalk::step() {
  const member::Pending<member::ScanReply> asked = std::exchange(asked_, {});
  if (!asked.value || !store_.wait_or_drop(handle_, asked.ticket)) return false;
  counts_ += asked.value->counts;
  for (const member::ScanReply::Part& part : asked.value->parts) headers_.push_back(part.header);
  rest_.from = asked.value->next;
  if (asked.value->parts.size() == kHeadersPerCall) ask();
  return asked_.value != nullptr;
}

}  // namespace regenfs::repair
