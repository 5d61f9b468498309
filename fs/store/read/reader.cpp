#include "fs/store/read/reader.h"

#include <fmt/format.h>

namespace regenfs::store {
namespace {

constexpr std::size_t kIdleBufferBytes = std::size_t{16} << 20;

// A slice, and where its bytes go.
struct Wanted {
  Slice slice;
  std::uint8_t* out = nullptr;
};

// Fills what can be had without waiting for a disk, and returns the rest. It reads only the slots
// that `detour` leaves, and may find more that are late.
std::vector<Wanted> read_what_is_at_hand(const Sources& sources, const Stripe& stripe,
                                         const Frame& frame, const std::vector<Slice>& slices,
                                         std::uint8_t* out, bool maintenance, Detour& detour) {
  std::vector<Wanted> rest;
  for (std::size_t first = 0, end = 0; first < slices.size(); first = end) {
    const int slot = frame.slot_of(slices[first].id);
    std::size_t bytes = 0;
    do {
      bytes += slices[end++].bytes();
    } while (end < slices.size() && slices[end].id == slices[end - 1].id + 1 &&
             frame.slot_of(slices[end].id) == slot);
    const std::size_t start = frame.start_of(slices[first]);
    if (!maintenance && has(detour.best_of(stripe.current, stripe.code()), slot)) {
      const bool may_leave = detour.spare_in(stripe.current, stripe.code()) > 0;
      if (sources.ahead.copy(frame, slot, start, {out, bytes}, may_leave) ||
          read_checked_now(stripe.handles[slot], frame, slot, start, {out, bytes})) {
        out += bytes;
        continue;
      }
      detour = sources.detours.of(stripe);
    }
    for (std::size_t i = first; i < end; out += slices[i++].bytes())
      rest.push_back({slices[i], out});
  }
  return rest;
}

}  // namespace

Reader::Reader(const StoreOptions& options, Membership& membership, const SegmentTable& segments,
               FaultLog& faults, const Cipher& cipher)
    : segments_(segments),
      cipher_(cipher),
      detours_(options, membership),
      cache_(options),
      frames_(membership, segments, faults, detours_, cache_),
      pool_(kIdleBufferBytes),
      ahead_(membership, frames_, detours_, cache_),
      sources_{membership, faults, ahead_, pool_, detours_} {}

void Reader::read(Address address, ByteSpan out) {
  if (out.empty()) return;
  try {
    read_in(frames_.find(frame_of(address)), byte_of(address), out);
  } catch (const StoreError&) {
    if (segments_.find(address.segment)) throw;
    throw StoreError(StoreError::Kind::kSegmentGone, "the segment was freed");
  }
}

void Reader::read_in(const FrameRef& frame, std::size_t from, ByteSpan out) {
  if (from + out.size() > appended_bytes(*frame)) {
    throw StoreError(StoreError::Kind::kUnreadable, "an address lies past the end of its frame");
  }
  const auto from_members = [&](std::size_t at, ByteSpan bytes) { read_stored(frame, at, bytes); };
  const auto fill = [&](std::size_t start, ByteSpan stored) {
    cache_.read(*frame, start, stored, from_members);
  };
  if (!cipher_.encrypted()) return fill(from, out);
  cipher_.decrypt(frame->header, from, out, fill);
}

void Reader::require_last_bytes(const FrameRef& frame, std::size_t bytes) {
  if (bytes == 0) return;
  std::size_t from = appended_bytes(*frame) - bytes;
  if (cipher_.encrypted()) from = from / Cipher::kPlainBlockBytes * Cipher::kStoredBlockBytes;
  Bytes stored(frame->header.user_bytes - from);
  Traffic unused;
  read_stored(frame, from, stored, &unused);
}

void Reader::prefetch(Address address, std::size_t bytes) {
  if (sources_.membership.view()->instant()) return;
  std::size_t from = byte_of(address);
  std::size_t to = from + std::min<std::size_t>(bytes, member::kMaxFrameBytes);
  if (cipher_.encrypted()) {
    from = from / Cipher::kPlainBlockBytes * Cipher::kStoredBlockBytes;
    to = Cipher::stored_bytes(round_up(to, Cipher::kPlainBlockBytes));
  }
  ahead_.hint(frame_of(address), from, to - from);
}

void Reader::read_stored(const FrameRef& frame, std::size_t from, ByteSpan out, Traffic* traffic) {
  const ViewRef view = sources_.membership.view();
  const StripeRef held = view->stripe(frame->header.layout, frame->segment());
  const Stripe& stripe = *held;
  const bool maintenance = traffic != nullptr;
  Detour detour = maintenance ? Detour() : detours_.of(stripe);
  if (detour.slow != 0) detours_.retry(stripe, detour.slow & stripe.current, *frame, from);
  const std::vector<Wanted> rest = read_what_is_at_hand(
      sources_, stripe, *frame, frame->slices(from, out.size()), out.data(), maintenance, detour);
  if (rest.empty()) return;

  const NodeSet asked = detour.best_of(stripe.current, stripe.code());
  std::vector<Slice> stored;
  for (const auto& [slice, place] : rest) {
    if (has(asked, frame->slot_of(slice.id))) stored.push_back(slice);
  }
  const SliceFetch fetch(sources_, stripe, frame, std::move(stored), traffic,
                         maintenance ? 0 : detour.spare_in(stripe.current, stripe.code()));
  // Slices with the same range are decoded together, which shares their inputs.
  std::map<std::pair<std::size_t, std::size_t>, DecodeRequest> requests;
  NodeSet failed = 0;
  for (const auto& [slice, place] : rest) {
    if (const std::uint8_t* bytes = fetch.find(slice)) {
      std::copy_n(bytes, slice.bytes(), place);
      continue;
    }
    failed |= only(frame->slot_of(slice.id));
    DecodeRequest& request = requests[{slice.from, slice.to}];
    request.ids.push_back(slice.id);
    request.outs.push_back(place);
  }
  for (auto& [range, request] : requests) {
    request.frame = frame;
    std::tie(request.from, request.to) = range;
    request.avoid = failed & asked & ~fetch.left();
    request.late = fetch.left();
    request.traffic = traffic;
    if (decode(sources_, request).empty()) continue;
    throw StoreError(StoreError::Kind::kUnreadable,
                     fmt::format("the frame at offset {} of shard {:016x} has more damage than the "
                                 "code can cover{}",
                                 frame->shape.offset, frame->segment(),
                                 size_of(stripe.present) < stripe.code().n()
                                     ? "; the members that are away may still have it"
                                     : ""));
  }
}

std::size_t Reader::appended_bytes(const Frame& frame) const {
  const std::size_t stored = frame.header.user_bytes;
  return cipher_.encrypted() ? Cipher::plain_bytes(stored) : stored;
}

std::vector<Piece> Reader::pieces_in(const Frame& frame, std::span<const Slice> slices) const {
  const std::vector<int>& ids = frame.code().data_ids();
  std::vector<std::pair<std::size_t, std::size_t>> ranges;
  for (const Slice& slice : slices) {
    const std::size_t base =
        (std::ranges::find(ids, slice.id) - ids.begin()) * std::size_t{frame.shape.symbol_bytes};
    std::size_t from = base + slice.from;
    std::size_t to = base + slice.to;
    if (cipher_.encrypted()) {
      from = from / Cipher::kStoredBlockBytes * Cipher::kPlainBlockBytes;
      to = Cipher::plain_bytes(round_up(to, Cipher::kStoredBlockBytes));
    }
    to = std::min(to, appended_bytes(frame));
    if (from < to) ranges.emplace_back(from, to);
  }
  std::ranges::sort(ranges);
  std::vector<Piece> pieces;
  for (auto next = ranges.begin(); next != ranges.end();) {
    auto [from, to] = *next;
    for (; next != ranges.end() && next->first <= to; ++next) to = std::max(to, next->second);
    pieces.push_back({address_of(frame.header.position, from), to - from});
  }
  return pieces;
}

}  // namespace regenfs::store
