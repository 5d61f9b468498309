#include "fs/member/bucket/tidier.h"

#include <algorithm>
#include <utility>

#include "fs/util/quiet_thread.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxMergedBytes = std::size_t{4} << 20;
// Merging uploads the bytes again, which pays only for many objects that are well below the limit.
constexpr std::size_t kMaxMeanBytes = kSmallObjectBytes / 4;
constexpr std::size_t kLeastToMerge = 4;
constexpr std::size_t kLeastToMergeWhileGrowing = 32;
constexpr std::size_t kMaxListingsToPurge = 32;
constexpr std::chrono::seconds kRestAfterFailure{30};

// The first run of neighbours that is worth merging; empty if there is none.
std::span<const ObjectExtent> run_to_merge(const IndexedShard& shard, ChangeStamp durable,
                                           bool growing) {
  const std::span<const ObjectExtent> all = shard.extents;
  const auto is_small = [](const ObjectExtent& extent) {
    return extent.whole() && extent.object.kind == ShardObject::Kind::kData &&
           extent.object.bytes < kSmallObjectBytes;
  };
  for (std::size_t first = 0, end = 0; first < all.size(); first = std::max(end, first + 1)) {
    for (end = first; end < all.size() && is_small(all[end]) && all[end].object.stamp <= durable;
         ++end) {
      if (end > first &&
          (all[end].from != all[end - 1].to || all[end].to - all[first].from > kMaxMergedBytes))
        break;
    }
    const bool may_grow = growing && (end == all.size() || all[end].object.stamp > durable);
    const std::size_t count = end - first;
    if (count >= (may_grow ? kLeastToMergeWhileGrowing : kLeastToMerge) &&
        all[end - 1].to - all[first].from <= count * kMaxMeanBytes) {
      return all.subspan(first, count);
    }
  }
  return {};
}

// It takes the name and the place in the order of its newest piece, so it changes nothing that the
// shard holds, however late it lands.
ShardObject merger_of(std::span<const ObjectExtent> run) {
  ShardObject merged = std::ranges::max(run, {}, [](const ObjectExtent& extent) {
                         return extent.object.stamp;
                       }).object;
  merged.offset = run.front().from;
  merged.bytes = run.back().to - run.front().from;
  return merged;
}

}  // namespace

BucketTidier::BucketTidier(S3Client& client, BucketLease& lease, ShardObjects& shards,
                           std::vector<std::string> leftovers, Tell tell)
    : client_(client),
      lease_(lease),
      shards_(shards),
      tell_(std::move(tell)),
      discarded_(std::move(leftovers)) {
  shards_.with_state([this](const ShardObjects::State& state) {
    for (const auto& [id, shard] : state.index.shards()) {
      if (!run_to_merge(shard, state.durable, false).empty()) untidy_.insert(id);
    }
  });
}

void BucketTidier::note_changes(const std::set<ShardId>& changed, std::optional<ShardId> growing) {
  const std::lock_guard lock(mutex_);
  untidy_.insert(changed.begin(), changed.end());
  if (growing_ && growing_ != growing) untidy_.insert(*growing_);
  growing_ = growing;
  wake();
}

void BucketTidier::discard(std::string key) {
  const std::lock_guard lock(mutex_);
  discarded_.push_back(std::move(key));
  wake();
}

void BucketTidier::wake() {
  if (!thread_.joinable() && !stopping_) thread_ = quiet_thread([this] { work(); });
  wanted_ = true;
  woken_.notify_all();
}

void BucketTidier::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  woken_.notify_all();
  if (thread_.joinable()) thread_.join();
}

void BucketTidier::finish() {
  const bool changed = thread_.joinable();
  stop();
  if (!changed || client_.transport().silent()) return;
  note_changes({}, std::nullopt);
  tidy();
}

void BucketTidier::work() {
  std::unique_lock lock(mutex_);
  for (;;) {
    woken_.wait(lock, [this] { return stopping_ || wanted_; });
    if (stopping_) return;
    wanted_ = false;
    lock.unlock();
    std::string failure;
    try {
      tidy();
    } catch (const std::exception& error) {
      failure = error.what();
    }
    if (std::exchange(last_failure_, failure).empty() && !failure.empty()) {
      tell_("cannot delete or merge its objects for now: " + failure);
    }
    lock.lock();
    if (failure.empty()) continue;
    woken_.wait_for(lock, kRestAfterFailure, [this] { return stopping_; });
    wanted_ = true;
  }
}

void BucketTidier::tidy() {
  // Deleting comes first, so that merges do not fill a bucket in which nothing can be deleted.
  for (delete_garbage();;) {
    ShardId shard = 0;
    bool growing = false;
    {
      const std::lock_guard lock(mutex_);
      if (untidy_.empty()) return;
      shard = untidy_.extract(untidy_.begin()).value();
      growing = shard == growing_;
    }
    while (merge_once(shard, growing)) delete_garbage();
  }
}

bool BucketTidier::merge_once(ShardId shard, bool growing) {
  const std::lock_guard merging(merging_);
  const std::optional<ShardObject> merged =
      shards_.with_state([&](ShardObjects::State& state) -> std::optional<ShardObject> {
        const IndexedShard* const found = state.index.find(shard);
        if (found == nullptr) return std::nullopt;
        const std::span<const ObjectExtent> run = run_to_merge(*found, state.durable, growing);
        if (!run.empty()) return merger_of(run);
        if (!growing) state.forget_bytes_of(shard);
        return std::nullopt;
      });
  if (!merged) return false;
  const auto bytes = std::make_shared<const Buffer>(merged->bytes);
  ShardRange range{merged->offset, bytes->span(0, merged->bytes)};
  IoCounts unused;
  shards_.read(shard, {&range, 1}, unused);
  // What was overwritten or lost meanwhile must not be stored under an older stamp.
  const bool unchanged = shards_.with_state([&](const ShardObjects::State& state) {
    std::uint64_t found_bytes = 0;
    for (const ObjectExtent& extent :
         state.index.find(shard)->within(merged->offset, merged->end())) {
      if (extent.object.stamp <= merged->stamp) found_bytes += extent.to - extent.from;
    }
    return found_bytes == merged->bytes;
  });
  if (!unchanged) return true;
  lease_.require();
  try {
    lease_.confirm(client_.send(
        {.method = "PUT", .key = merged->key(), .body = range.out, .body_owner = bytes}));
  } catch (const MemberError&) {
    shards_.with_state([&](ShardObjects::State& state) { state.index.keep_with(shard, *merged); });
    throw;
  }
  shards_.with_state([&](ShardObjects::State& state) {
    for (const ObjectExtent& extent :
         state.index.find(shard)->within(merged->offset, merged->end()))
      state.at_hand.forget(extent.object);
    state.index.place(shard, *merged);
    state.collect_garbage();
    if (growing && merged->bytes < kSmallObjectBytes) state.at_hand.add(*merged, bytes, true);
  });
  return true;
}

void BucketTidier::delete_garbage() {
  const ObjectGarbage garbage = shards_.with_state([](ShardObjects::State& state) {
    ObjectGarbage taken = std::exchange(state.garbage, {});
    for (const ShardObject& object : taken.contents) state.at_hand.forget(object);
    return taken;
  });
  for (const ShardObject& object : garbage.contents) doomed_contents_.insert(object.key());
  for (const ShardObject& object : garbage.names) doomed_names_.insert(object.key());
  {
    const std::lock_guard lock(mutex_);
    doomed_contents_.insert(discarded_.begin(), discarded_.end());
    discarded_.clear();
  }
  for (std::set<std::string>* doomed : {&doomed_contents_, &doomed_names_}) {
    if (doomed->empty()) continue;
    // Every later holder then finds what has taken these objects' place, and never needs them.
    lease_.require();
    client_.remove(std::vector(doomed->begin(), doomed->end()));
    if (may_purge_ && client_.transport().saw_versions()) unpurged_.merge(*doomed);
    doomed->clear();
  }
  if (!unpurged_.empty()) purge_versions();
}

// What anyone else has deleted keeps its old versions, for they are the way to undo that.
void BucketTidier::purge_versions() {
  std::set<std::string> starts{kLeaseKey};
  for (const std::string& key : unpurged_) {
    const std::size_t slash = key.rfind('/');
    starts.insert(slash == std::string::npos ? key : key.substr(0, slash + 1));
  }
  if (starts.size() > kMaxListingsToPurge) starts = {""};
  try {
    for (const std::string& start : starts) {
      client_.purge_versions(start, [this](const std::string& key) {
        return key == kLeaseKey || unpurged_.contains(key);
      });
    }
  } catch (const MemberError& error) {
    if (client_.transport().silent()) throw;
    may_purge_ = false;
    tell_(std::string("is in a bucket that keeps old versions, and they cannot be deleted, so what "
                      "regenfs frees stays billed; turn versioning off, or add a lifecycle rule. "
                      "The cause: ") +
          error.what());
  }
  unpurged_.clear();
}

}  // namespace regenfs::member::bucket
