#include "fs/store/recover/mend.h"

#include "fs/store/format/part_image.h"
#include "fs/store/membership/calls.h"
#include "fs/store/read/reader.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;
using member::kChecksumBytes;
using member::Member;

// One slot's part, as far as it could be decoded.
struct Patch {
  FrameRef frame;
  std::shared_ptr<Buffer> bodies;
  ByteView body;
  PartImage image;
  std::vector<bool> known;  // For each block; empty if all are.
  member::ShardId shard = 0;
  std::uint64_t written_bytes = 0;

  void write_at(Member& member, std::uint64_t offset, std::span<const ByteView> pieces) {
    member.write(shard, offset, pieces);
    for (const ByteView piece : pieces) written_bytes += piece.size();
  }

  void write(Member& member) {
    const member::PartShape& shape = frame->shape;
    if (known.empty()) {
      std::vector<ByteView> pieces;
      image.append_to(pieces);
      return write_at(member, shape.offset, pieces);
    }
    const Bytes header = frame->header.encode();
    write_at(member, shape.offset, std::array{ByteView(header)});
    for (std::size_t first = 0, end = 0; first < known.size(); first = end + 1) {
      for (end = first; end < known.size() && known[end];) ++end;
      if (end == first) continue;
      const ByteView blocks = body.first(std::min(body.size(), end * kBlockBytes));
      write_at(member, shape.body_offset() + first * kBlockBytes,
               std::array{blocks.subspan(first * kBlockBytes)});
      write_at(
          member, shape.table_offset() + first * kChecksumBytes,
          std::array{image.table().first(end * kChecksumBytes).subspan(first * kChecksumBytes)});
    }
  }
};

std::vector<bool> known_blocks(const Frame& frame, int slot, const std::vector<Slice>& holes) {
  std::vector<bool> known;
  for (const Slice& hole : holes) {
    if (frame.slot_of(hole.id) != slot) continue;
    known.resize(frame.shape.blocks(), true);
    const std::size_t start = frame.start_of(hole);
    for (std::size_t block = start / kBlockBytes; block * kBlockBytes < start + hole.bytes();
         ++block) {
      known[block] = false;
    }
  }
  return known;
}

}  // namespace

Mended mend(Reader& reader, const SegmentTable& segments, const FrameRef& frame, NodeSet slots,
            Traffic& traffic, NodeSet avoid, const Destinations& elsewhere) {
  Membership& membership = reader.sources().membership;
  const ViewRef view = membership.view();
  const StripeRef held = view->stripe(frame->header.layout, frame->segment());
  const Stripe& stripe = *held;
  NodeSet writable = stripe.written;
  for (const auto& [slot, handle] : elsewhere) writable |= only(slot);
  const std::vector<int> targets = each(slots & writable);
  Mended result;
  if (targets.empty()) return result;

  std::vector<int> ids;
  for (const int slot : targets) {
    for (int index = 0; index < stripe.code().alpha(); ++index) {
      ids.push_back(slot * stripe.code().alpha() + index);
    }
  }
  const std::size_t body_bytes = frame->shape.body_bytes();
  const std::shared_ptr<Buffer> bodies = reader.sources().pool.take(targets.size() * body_bytes);
  DecodeRequest request = DecodeRequest::whole(frame, std::move(ids), bodies->data());
  request.avoid = slots | avoid;
  request.traffic = &traffic;
  const std::vector<Slice> holes = decode(reader.sources(), request);
  result.complete = holes.empty();

  // If fewer than k other members are current, the intact blocks of these parts are needed too.
  // Then each is synced before the next is written, so that a crash can tear only one.
  const bool singly = size_of(stripe.current & ~slots) < stripe.code().k();
  for (std::size_t i = 0; i < targets.size(); ++i) {
    const int slot = targets[i];
    const ByteView body = bodies->span(i * body_bytes, body_bytes);
    const auto patch = std::make_shared<Patch>(Patch{frame, bodies, body,
                                                     PartImage::around(frame->header, slot, body),
                                                     known_blocks(*frame, slot, holes)});
    if (patch->known.empty() && patch->image.digest() != frame->header.digests[slot]) {
      result.complete = false;  // The inputs passed their checksums, but the result is wrong.
      continue;
    }
    const bool is_elsewhere = elsewhere.contains(slot);
    const MemberHandle& handle = is_elsewhere ? elsewhere.at(slot) : stripe.handles[slot];
    patch->shard = handle.shard(frame->segment());
    membership.begin_mending(handle, frame->segment());
    const std::optional<member::MemberError> error =
        handle.port
            ->submit(member::Lane::kWrite, member::Weight::kSmall,
                     [patch, singly](Member& member) {
                       patch->write(member);
                       if (singly) member.sync();
                     })
            .wait();
    if (!error) {
      result.written_bytes[slot] = patch->written_bytes;
      if (patch->known.empty()) result.whole |= only(slot);
    } else if (is_only_lack_of_room(handle, *error)) {
      continue;
    } else if (error->kind() != member::MemberError::Kind::kNoSpace || !has(stripe.current, slot) ||
               is_elsewhere) {
      membership.drop(handle, *error);
    }
    frame->keep_table(slot, nullptr);
    remove_if_freed(membership, segments, handle, frame->segment());
  }
  reader.frames().forget(frame->header.position);
  if (!result.complete) result.lost = find_lost(reader, frame, traffic);
  return result;
}

std::vector<Piece> find_lost(Reader& reader, const FrameRef& frame, Traffic& traffic) {
  const std::vector<int>& ids = frame->code().data_ids();
  const Buffer data(ids.size() * frame->shape.symbol_bytes);
  DecodeRequest request = DecodeRequest::whole(frame, ids, data.data());
  request.traffic = &traffic;
  const std::vector<Slice> holes = decode(reader.sources(), request);
  std::vector<Piece> lost = reader.pieces_in(*frame, holes);
  if (lost.empty() && !holes.empty()) {
    lost.push_back({address_of(frame->header.position, reader.appended_bytes(*frame)), 1});
  }
  return lost;
}

void remove_if_freed(Membership& membership, const SegmentTable& segments,
                     const MemberHandle& handle, SegmentId segment) {
  const member::ShardId shard = handle.shard(segment);
  if (segments.find(segment) &&
      (member::is_temporary(shard) || membership.view()->may_hold(segment, handle.number)))
    return;
  call_each(membership, {&handle, 1}, [shard](Member& member) { member.remove(shard); });
}

}  // namespace regenfs::store
