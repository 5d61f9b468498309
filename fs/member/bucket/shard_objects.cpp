#include "fs/member/bucket/shard_objects.h"

#include <algorithm>
#include <exception>
#include <future>
#include <utility>

#include "fs/member/member_directory.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxKeptBytes = std::size_t{5} << 20;
constexpr int kRangeNotSatisfiable = 416;
// The listing made at locking serves for this long. A later one that takes longer than this is not
// repeated for so many times as long as it took.
constexpr std::chrono::seconds kQuickListing{1};
constexpr int kRestAfterListing = 100;

}  // namespace

MemberError no_such_shard(ShardId shard) {
  return {MemberError::Kind::kNoShard, "shard " + shard_name(shard) + " is missing"};
}

void ObjectsAtHand::add(const ShardObject& object, const std::shared_ptr<const Buffer>& bytes,
                        bool keep) {
  Entry& entry = entries_[object.stamp];
  if (entry.kept) kept_bytes_ -= entry.object.bytes;
  entry = {object, bytes, keep ? bytes : nullptr};
  if (keep) kept_bytes_ += object.bytes;
  for (auto next = entries_.begin(); next != entries_.end();) {
    Entry& old = next->second;
    if (old.kept && kept_bytes_ > kMaxKeptBytes) {
      kept_bytes_ -= old.object.bytes;
      old.kept = nullptr;
    }
    next = old.bytes.expired() ? entries_.erase(next) : std::next(next);
  }
}

std::shared_ptr<const std::uint8_t> ObjectsAtHand::find(const ObjectExtent& extent) const {
  const auto found = entries_.find(extent.object.stamp);
  if (found == entries_.end() || found->second.object != extent.object) return nullptr;
  const std::shared_ptr<const Buffer> bytes = found->second.bytes.lock();
  if (!bytes) return nullptr;
  return {bytes, bytes->data() + (extent.from - extent.object.offset)};
}

void ObjectsAtHand::forget(const ShardObject& object) {
  const auto found = entries_.find(object.stamp);
  if (found == entries_.end() || found->second.object != object || !found->second.kept) return;
  kept_bytes_ -= object.bytes;
  found->second.kept = nullptr;
}

void ShardObjects::State::forget_bytes_of(ShardId shard) {
  if (const IndexedShard* const found = index.find(shard)) {
    for (const ObjectExtent& extent : found->extents) at_hand.forget(extent.object);
  }
}

bool ShardObjects::State::shows(ShardId shard, const ObjectExtent& extent) const {
  const IndexedShard* const found = index.find(shard);
  return found != nullptr && std::ranges::count(found->within(extent.from, extent.to),
                                                extent.object, &ObjectExtent::object) > 0;
}

struct ShardObjects::Download {
  ObjectExtent extent;
  ByteSpan out;
  std::shared_ptr<const std::uint8_t> at_hand;
  std::size_t got = 0;
};

std::vector<ShardObjects::Download> ShardObjects::plan(ShardId shard,
                                                       std::span<ShardRange> ranges) {
  std::vector<Download> downloads;
  std::vector<ByteSpan> blanks;
  with_state([&](const State& state) {
    const IndexedShard* const found = state.index.find(shard);
    if (found == nullptr) throw no_such_shard(shard);
    for (ShardRange& range : ranges) {
      range.got = std::min<std::uint64_t>(range.out.size(),
                                          found->end() - std::min(found->end(), range.offset));
      std::size_t done = 0;
      for (const ObjectExtent& extent : found->within(range.offset, range.offset + range.got)) {
        if (extent.object.kind != ShardObject::Kind::kData) continue;
        const std::size_t start = extent.from - range.offset;
        blanks.push_back(range.out.subspan(done, start - done));
        downloads.push_back({extent, range.out.subspan(start, extent.to - extent.from),
                             state.at_hand.find(extent)});
        done = extent.to - range.offset;
      }
      blanks.push_back(range.out.subspan(done, range.got - done));
    }
  });
  for (const ByteSpan blank : blanks) std::ranges::fill(blank, 0);
  for (const Download& part : downloads) {
    if (part.at_hand) std::copy_n(part.at_hand.get(), part.out.size(), part.out.data());
  }
  std::erase_if(downloads, [](const Download& part) { return part.at_hand != nullptr; });
  return downloads;
}

void ShardObjects::download(std::vector<Download>& downloads, IoCounts& counts) {
  std::vector<PendingReply> replies;
  replies.reserve(downloads.size());
  for (const Download& part : downloads) {
    replies.push_back(client_.start({.key = part.extent.object.key(),
                                     .into = part.out,
                                     .offset = part.extent.from - part.extent.object.offset}));
  }
  for (const PendingReply& reply : replies) reply.wait();
  for (std::size_t i = 0; i < downloads.size(); ++i) {
    S3Reply reply = replies[i].get();
    counts += {reply.downloaded_bytes, reply.downloaded_bytes, reply.requests};
    if (reply.no_such_key() || reply.status == kRangeNotSatisfiable) continue;
    downloads[i].got = require_success(std::move(reply)).filled_bytes;
  }
}

void ShardObjects::read(ShardId shard, std::span<ShardRange> ranges, IoCounts& counts) {
  for (;;) {
    std::vector<Download> downloads = plan(shard, ranges);
    download(downloads, counts);
    std::erase_if(downloads, [](const Download& part) { return part.got == part.out.size(); });
    if (downloads.empty()) return;
    // Those that were merged or overwritten meanwhile are found in their new place.
    std::erase_if(downloads, [&](const Download& part) {
      return with_state([&](const State& state) { return !state.shows(shard, part.extent); });
    });
    if (downloads.empty()) continue;
    lease_.verify();
    with_state([&](State& state) {
      for (const Download& part : downloads)
        state.index.lose(shard, part.extent.object, part.extent.from + part.got);
    });
    throw MemberError(
        MemberError::Kind::kIo,
        "the object " + downloads.front().extent.object.key() + " is missing or cut short");
  }
}

void ShardObjects::notice_deletions() {
  const auto start = std::chrono::steady_clock::now();
  std::vector<std::pair<ShardId, ShardObject>> expected;
  with_state([&](const State& state) {
    if (std::exchange(just_listed_, false)) next_listing_ = start + kQuickListing;
    if (start < next_listing_) return;
    for (const auto& [id, shard] : state.index.shards()) {
      for (const ObjectExtent& extent : shard.extents) {
        if (extent.object.stamp <= state.durable) expected.emplace_back(id, extent.object);
      }
    }
  });
  if (expected.empty()) return;
  std::vector<ShardObject> listed;
  client_.list(kShardKeyStart, false, [&](std::string_view key, std::uint64_t /*bytes*/) {
    if (const std::optional<ShardObject> object = ShardObject::parse(key))
      listed.push_back(*object);
  });
  std::ranges::sort(listed, &ShardObject::precedes);
  std::erase_if(expected, [&](const auto& entry) {
    return std::ranges::binary_search(listed, entry.second, &ShardObject::precedes);
  });
  if (!expected.empty()) lease_.verify();
  const auto end = std::chrono::steady_clock::now();
  with_state([&](State& state) {
    for (const auto& [id, object] : expected) state.index.lose(id, object, object.offset);
    if (end - start > kQuickListing) next_listing_ = end + kRestAfterListing * (end - start);
  });
}

std::vector<ShardSize> ShardObjects::list() {
  notice_deletions();
  return with_state([](const State& state) {
    std::vector<ShardSize> sizes;
    for (const auto& [id, shard] : state.index.shards())
      sizes.push_back({id, shard.bytes_before_a_gap()});
    return sizes;
  });
}

}  // namespace regenfs::member::bucket
