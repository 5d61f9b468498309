#include "fs/member/bucket/uploader.h"

#include <algorithm>
#include <utility>

namespace regenfs::member::bucket {
namespace {

using UploadKind = ShardObject::Kind;

constexpr std::size_t kObjectBytes = std::size_t{8} << 20;
// On their way to one bucket, and to all together. Each bucket may always have one object.
constexpr std::size_t kMaxOwnFlyingBytes = std::size_t{64} << 20;
constexpr std::size_t kMaxAllFlyingBytes = std::size_t{128} << 20;
constexpr std::size_t kMaxUploads = 16;
constexpr std::chrono::milliseconds kRoomInterval{5};

// The offset and the length of the longest run of zeros.
std::pair<std::size_t, std::size_t> longest_zeros(ByteView bytes) {
  std::pair<std::size_t, std::size_t> longest;
  for (std::size_t end = 1, run = 0; end <= bytes.size(); ++end) {
    run = bytes[end - 1] == 0 ? run + 1 : 0;
    if (run > longest.second) longest = {end - run, run};
  }
  return longest;
}

}  // namespace

BucketUploader::BucketUploader(S3Client& client, BucketLease& lease, ShardObjects& shards,
                               BucketTidier& tidier, std::shared_ptr<UploadRoom> room,
                               std::array<std::string, kLabelCopies> label_keys)
    : client_(client),
      lease_(lease),
      shards_(shards),
      tidier_(tidier),
      room_(std::move(room)),
      label_keys_(std::move(label_keys)),
      last_stamp_{lease.record().term, 0} {}

void BucketUploader::change(const std::function<void()>& steps) {
  const std::lock_guard lock(mutex_);
  if (failure_) throw MemberError(*failure_);
  try {
    lease_.require();
    steps();
  } catch (const MemberError& error) {
    if (error.kind() != MemberError::Kind::kNoShard) failure_ = error;
    throw;
  }
}

void BucketUploader::write_label(int copy, ByteView bytes) {
  change([&] {
    // A label in a bucket that was emptied would pass it off as a whole member.
    lease_.verify();
    // Later writes must not join an object that is older than the label, which no fence would void.
    send_gathered();
    const auto [offset, zeros] = longest_zeros(bytes);
    const std::string key = LabelObject{copy, next_stamp(), offset, zeros}.key();
    std::string contents(bytes.begin(), bytes.end());
    contents.erase(offset, zeros);
    lease_.confirm(client_.send(put_request(key, std::move(contents))));
    if (std::string old = std::exchange(label_keys_.at(copy), key); !old.empty()) {
      tidier_.discard(std::move(old));
    }
  });
}

std::optional<std::uint64_t> BucketUploader::size_of_shard(ShardId shard) {
  return shards_.with_state([&](const ShardObjects::State& state) {
    const IndexedShard* const found = state.index.find(shard);
    return found == nullptr ? std::nullopt : std::optional(found->end());
  });
}

void BucketUploader::write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) {
  change([&] {
    if (const std::uint64_t end = size_of_shard(shard).value_or(0); end < offset)
      add_zeros(shard, end, offset);
    for (const ByteView piece : pieces) {
      gather(shard, offset, piece);
      offset += piece.size();
    }
    if (!size_of_shard(shard)) mark({.shard = shard, .kind = UploadKind::kCut});
    last_written_ = shard;
  });
}

// A hole that is meant is written down, so that any other is known to be a lost object.
void BucketUploader::add_zeros(ShardId shard, std::uint64_t from, std::uint64_t to) {
  send_gathered();
  const ShardObject zeros{next_stamp(), shard, from, to - from, UploadKind::kZeros};
  changed_.insert(shard);
  shards_.with_state([&](ShardObjects::State& state) {
    state.unsynced = true;
    state.index.apply(zeros);
  });
  send(zeros, nullptr);
}

void BucketUploader::gather(ShardId shard, std::uint64_t offset, ByteView bytes) {
  while (!bytes.empty()) {
    if (gathered_.shard != shard || gathered_.end() != offset) send_gathered();
    if (!gathered_bytes_) {
      gathered_bytes_ = room_->buffers.take(kObjectBytes);
      gathered_ = {next_stamp(), shard, offset};
      changed_.insert(shard);
    }
    const std::size_t taken = std::min<std::size_t>(bytes.size(), kObjectBytes - gathered_.bytes);
    std::copy_n(bytes.data(), taken, gathered_bytes_->data() + gathered_.bytes);
    gathered_.bytes += taken;
    shards_.with_state([this](ShardObjects::State& state) {
      state.unsynced = true;
      state.index.grow(gathered_);
      state.at_hand.add(gathered_, gathered_bytes_, false);
    });
    if (gathered_.bytes == kObjectBytes) send_gathered();
    offset += taken;
    bytes = bytes.subspan(taken);
  }
}

void BucketUploader::send_gathered() {
  if (!gathered_bytes_) return;
  std::shared_ptr<const Buffer> contents = std::exchange(gathered_bytes_, nullptr);
  // Only a full object is worth a whole buffer.
  if (gathered_.bytes < kObjectBytes / 4) {
    const auto fitted = std::make_shared<const Buffer>(gathered_.bytes);
    std::copy_n(contents->data(), gathered_.bytes, fitted->data());
    shards_.with_state([&](ShardObjects::State& state) {
      state.at_hand.add(gathered_, fitted, gathered_.bytes < kSmallObjectBytes);
    });
    contents = fitted;
  }
  send(gathered_, std::move(contents));
}

void BucketUploader::send(const ShardObject& object, std::shared_ptr<const Buffer> contents) {
  const std::size_t bytes = contents ? contents->size() : 0;
  for (;;) {
    const std::size_t own_bytes = collect_uploads();
    if (uploads_.empty() ||
        (uploads_.size() < kMaxUploads && own_bytes + bytes <= kMaxOwnFlyingBytes &&
         room_->flying_bytes + bytes <= kMaxAllFlyingBytes)) {
      break;
    }
    uploads_.front().reply.wait_for(kRoomInterval);
  }
  lease_.require();
  S3Request request{.method = "PUT", .key = object.key()};
  if (contents) {
    request.body = contents->span(0, object.bytes);
    room_->flying_bytes += bytes;
    request.body_owner =
        std::shared_ptr<const void>(nullptr, [room = room_, bytes, kept = std::move(contents)](
                                                 const void*) { room->flying_bytes -= bytes; });
  }
  uploads_.push_back({client_.start(std::move(request)), bytes});
}

std::size_t BucketUploader::collect_uploads() {
  std::size_t bytes = 0;
  for (auto next = uploads_.begin(); next != uploads_.end();) {
    if (next->reply.wait_for(std::chrono::seconds(0)) != std::future_status::ready) {
      bytes += next++->bytes;
      continue;
    }
    PendingReply ended = std::move(next->reply);
    next = uploads_.erase(next);
    lease_.confirm(ended.get());
  }
  return bytes;
}

void BucketUploader::make_durable() {
  send_gathered();
  // Beside the uploads, so that it costs no time. It notices a bucket that was emptied.
  lease_.verify_unless_recent();
  for (collect_uploads(); !uploads_.empty(); collect_uploads()) uploads_.front().reply.wait();
  lease_.require();
  if (changed_.empty()) return;
  shards_.with_state([this](ShardObjects::State& state) {
    state.durable = last_stamp_;
    state.unsynced = false;
    state.collect_garbage();
  });
  tidier_.note_changes(std::exchange(changed_, {}), last_written_);
}

// Nothing else is under way meanwhile. So if the mark lands late, its stamp is newer than any that
// the next holder found, and that one's fence makes it void.
void BucketUploader::mark(ShardObject object) {
  make_durable();
  const std::unique_lock no_merges = tidier_.hold_merges();
  object.stamp = next_stamp();
  lease_.confirm(client_.send({.method = "PUT", .key = object.key()}));
  shards_.with_state([&](ShardObjects::State& state) { state.index.apply(object); });
  changed_.insert(object.shard);
  make_durable();
}

void BucketUploader::resize(ShardId shard, std::uint64_t bytes) {
  change([&] {
    const std::optional<std::uint64_t> size = size_of_shard(shard);
    if (size.value_or(0) < bytes) {
      add_zeros(shard, size.value_or(0), bytes);
    } else if (size != bytes) {
      mark({.shard = shard, .offset = bytes, .kind = UploadKind::kCut});
    }
  });
}

void BucketUploader::remove(ShardId shard) {
  change([&] {
    if (size_of_shard(shard)) mark({.shard = shard, .kind = UploadKind::kRemove});
  });
}

void BucketUploader::rename(ShardId from, ShardId to) {
  change([&] {
    if (!size_of_shard(from)) throw no_such_shard(from);
    if (from != to) mark({.shard = to, .offset = from, .kind = UploadKind::kRename});
  });
}

void BucketUploader::sync() {
  change([this] { make_durable(); });
}

void BucketUploader::flush() {
  {
    const std::lock_guard lock(mutex_);
    if (failure_) throw MemberError(*failure_);
    if (changed_.empty()) return;
  }
  sync();
}

}  // namespace regenfs::member::bucket
