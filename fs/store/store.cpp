#include "fs/store/store.h"

#include <openssl/crypto.h>

#include "fs/store/maintenance.h"
#include "fs/store/parts.h"

namespace regenfs::store {

Store::Store(StoreOptions options) {
  Survey found = survey(options);
  if (found.intruder) throw StoreError(*found.intruder);
  if (found.unusable) throw StoreError(*found.unusable);
  if (options.access == Access::kReadWrite && !found.unwritable.empty()) {
    throw StoreError(StoreError::Kind::kReadOnly, found.unwritable);
  }
  parts_ = std::make_unique<StoreParts>(std::move(options), std::move(found));
  // After a clean close, the session's first epoch is put off until the first write. So a member
  // that is away while the volume is only read stays up to date. After a crash the epoch is
  // recorded now, because that makes the chosen commit durable before anyone relies on it.
  if (parts_->recovery.crashed() && parts_->writer.writable()) {
    try {
      parts_->writer.with_turn([&](const Turn& turn) { parts_->epochs.record_if_changed(turn); });
    } catch (const StoreError& error) {
      if (error.kind() != StoreError::Kind::kReadOnly) throw;
    }
    const ViewRef view = parts_->membership.view();
    if (!view->readable) throw StoreError(StoreError::Kind::kUnavailable, view->shortage);
  }
  parts_->mender.start();
}

Store::~Store() = default;

void Store::close() {
  if (!parts_) return;
  const std::unique_ptr<StoreParts> parts = std::move(parts_);
  parts->mender.mend_pending();
  parts->mender.stop();
  parts->queue.stop();
  try {
    parts->writer.with_turn([&](const Turn& turn) {
      if (!parts->epochs.started() || !parts->writer.all_committed(turn)) return;
      parts->writer.flush(turn);
      parts->epochs.record(turn, {.news = {.closing = true}});
    });
  } catch (const StoreError& error) {
    // Every commit is durable already; the next open only has to search for the last.
    if (error.kind() != StoreError::Kind::kReadOnly) throw;
  }
}

Maintenance Store::maintenance() { return Maintenance(*parts_); }

Bytes Store::key_envelope() { return parts_->epochs.head().epoch.key_envelope; }

void Store::unlock(const VolumeKey& key) { parts_->cipher.unlock(key); }

void Store::replace_key_envelope(ByteView envelope) {
  if (!parts_->cipher.encrypted() || envelope.empty()) {
    throw StoreError(StoreError::Kind::kUsage, "the volume is not encrypted");
  }
  parts_->writer.with_turn([&](const Turn& turn) {
    try {
      parts_->epochs.record(turn,
                            {.news = {.key_envelope = Bytes(envelope.begin(), envelope.end())}});
    } catch (const StoreError& error) {
      if (!std::ranges::equal(parts_->epochs.head().epoch.key_envelope, envelope)) throw;
      throw StoreError(error.kind(), std::string(error.what()) +
                                         ". Either passphrase may be the one that opens the volume "
                                         "from now on, so keep both");
    }
  });
}

void Store::forget_losses() {
  if (parts_->epochs.head().epoch.lossy_segments.empty()) return;
  parts_->writer.with_turn([&](const Turn& turn) {
    parts_->epochs.record(turn, {.news = {.lossy_segments = std::vector<SegmentId>()}});
  });
}

Piece Store::append(ByteView bytes) { return parts_->queue.append(bytes); }

Address Store::append_whole(ByteView bytes) { return parts_->queue.append_whole(bytes); }

void Store::throttle() { parts_->writer.throttle(); }

void Store::end_segment() { parts_->queue.end_segment(); }

void Store::read(Address address, ByteSpan out) {
  if (!parts_->queue.read(address, out)) parts_->reader.read(address, out);
}

void Store::prefetch(Address address, std::size_t bytes) {
  if (parts_->options.threads && frame_of(address) < parts_->queue.boundary()) {
    parts_->reader.prefetch(address, bytes);
  }
}

Bytes Store::root() {
  const std::lock_guard lock(parts_->root_mutex);
  if (parts_->root) return *parts_->root;
  const CommitRecord& record = parts_->recovery.record();
  Bytes root(record.root_bytes);
  if (const FrameRef& frame = parts_->recovery.frame()) {
    const Position position = frame->header.position;
    read(address_of(position, parts_->reader.appended_bytes(*frame) - root.size()), root);
    if (parts_->cipher.encrypted() && CRYPTO_memcmp(parts_->cipher.root_tag(position, root).data(),
                                                    record.root_tag.data(), sizeof(Digest)) != 0) {
      throw StoreError(StoreError::Kind::kUnreadable,
                       "the last commit was not written with this volume's key");
    }
  }
  return parts_->root.emplace(std::move(root));
}

void Store::begin_commit(ByteView root, std::span<const SegmentId> freed) {
  if (parts_->options.access != Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kReadOnly, read_only_reason());
  }
  parts_->writer.clear_backlog();
  parts_->queue.seal_commit(root, freed);
}

void Store::finish_commit() {
  if (parts_->writer.finish_commit()) parts_->meter.invalidate();
  if (!parts_->options.threads) parts_->mender.mend_pending();
}

std::vector<SegmentInfo> Store::segments() {
  const std::uint32_t newest = parts_->membership.view()->layouts.newest()->id;
  const auto [entries, open] = parts_->queue.segments();
  std::vector<SegmentInfo> list;
  for (const auto& [record, freed] : entries) {
    if (freed) continue;
    list.push_back({record.id, parts_->meter.sizing(record.layout).data_bytes(record.shard_bytes),
                    record.id == open, record.layout < newest});
  }
  return list;
}

Space Store::space() { return parts_->meter.space(); }

bool Store::writable() { return parts_->writer.writable(); }

std::string Store::read_only_reason() {
  if (parts_->options.access != Access::kReadWrite) return "it was opened read-only";
  return parts_->membership.view()->shortage;
}

}  // namespace regenfs::store
