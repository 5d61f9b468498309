#include "fs/store/store.h"

#include <openssl/crypto.h>

#include "fs/store/core.h"

namespace regenfs::store {

Store::Store(StoreOptions options) {
  Survey found = survey(options);
  if (found.intruder) throw StoreError(*found.intruder);
  if (found.unusable) throw StoreError(*found.unusable);
  if (options.access == Access::kReadWrite && !found.unwritable.empty()) {
    throw StoreError(StoreError::Kind::kReadOnly, found.unwritable);
  }
  core_ = std::make_unique<Core>(std::move(options), std::move(found));
  // After a clean close the first epoch waits for the first write, so that a member which is away
  // while the volume is only read stays up to date. After a crash the commit must be made durable
  // before anyone relies on it.
  if (core_->recovery.crashed() && core_->writable()) {
    try {
      core_->writer.with_turn([&] { core_->epochs.settle(); });
    } catch (const StoreError& error) {
      if (error.kind() != StoreError::Kind::kReadOnly) throw;
    }
    const std::shared_ptr<const MembershipView> view = core_->membership.view();
    if (!view->readable) throw StoreError(StoreError::Kind::kUnavailable, view->shortage);
  }
  core_->start_mending();
}

Store::~Store() = default;

void Store::close() {
  if (!core_) return;
  const std::unique_ptr<Core> core = std::move(core_);
  core->mend_faults(false);
  core->stop_mending();
  core->queue.stop();
  try {
    core->writer.with_turn([&] {
      if (!core->epochs.started() || !core->writer.all_committed()) return;
      core->writer.flush();
      core->epochs.record({.closing = true});
    });
  } catch (const StoreError& error) {
    // Every commit is durable already; the next open only has to search for the last.
    if (error.kind() != StoreError::Kind::kReadOnly) throw;
  }
}

Bytes Store::key_envelope() { return core_->epochs.head().epoch.key_envelope; }

void Store::unlock(const VolumeKey& key) { core_->cipher.unlock(key); }

void Store::replace_key_envelope(ByteView envelope) {
  if (!core_->cipher.encrypted() || envelope.empty()) {
    throw StoreError(StoreError::Kind::kUsage, "the volume is not encrypted");
  }
  core_->writer.with_turn([&] {
    try {
      core_->epochs.record({.edit = [&](Epoch& epoch) {
        epoch.key_envelope.assign(envelope.begin(), envelope.end());
      }});
    } catch (const StoreError& error) {
      if (!std::ranges::equal(core_->epochs.head().epoch.key_envelope, envelope)) throw;
      throw StoreError(error.kind(), std::string(error.what()) +
                                         ". Either passphrase may be the one that opens the volume "
                                         "from now on, so keep both");
    }
  });
}

void Store::forget_losses() {
  if (core_->epochs.head().epoch.lossy_segments.empty()) return;
  core_->writer.with_turn(
      [&] { core_->epochs.record({.edit = [](Epoch& epoch) { epoch.lossy_segments.clear(); }}); });
}

Piece Store::append(ByteView bytes) { return core_->queue.append(bytes); }

Address Store::append_whole(ByteView bytes) { return core_->queue.append_whole(bytes); }

void Store::throttle() { core_->writer.throttle(); }

void Store::end_segment() { core_->queue.end_segment(); }

void Store::read(Address address, ByteSpan out) {
  if (!core_->queue.read(address, out)) core_->reader.read(address, out);
}

void Store::prefetch(Address address, std::size_t bytes) {
  if (core_->options.threads && frame_of(address) < core_->queue.boundary()) {
    core_->reader.prefetch(address, bytes);
  }
}

Bytes Store::root() {
  const std::lock_guard lock(core_->root_mutex);
  if (core_->root) return *core_->root;
  const CommitRecord& record = core_->recovery.record();
  Bytes root(record.root_bytes);
  if (const FrameRef& frame = core_->recovery.frame()) {
    const Position position = frame->header.position;
    read(address_of(position, core_->reader.appended_bytes(*frame) - root.size()), root);
    if (core_->cipher.encrypted() && CRYPTO_memcmp(core_->cipher.root_tag(position, root).data(),
                                                   record.root_tag.data(), sizeof(Digest)) != 0) {
      throw StoreError(StoreError::Kind::kUnreadable,
                       "the last commit was not written with this volume's key");
    }
  }
  return core_->root.emplace(std::move(root));
}

void Store::begin_commit(ByteView root, std::span<const SegmentId> freed) {
  if (core_->options.access != Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kReadOnly, read_only_reason());
  }
  core_->writer.clear_backlog();
  core_->queue.seal_commit(root, freed);
}

void Store::finish_commit() {
  if (core_->writer.finish_commit()) core_->meter.invalidate();
  if (!core_->options.threads) core_->mend_faults(false);
}

std::vector<SegmentInfo> Store::segments() {
  const std::uint32_t newest = core_->membership.view()->stripes.back().layout->record.id;
  const auto [entries, open] = core_->queue.segments();
  std::vector<SegmentInfo> list;
  for (const auto& [record, freed] : entries) {
    if (freed) continue;
    list.push_back({record.id, core_->meter.sizing(record.layout).data_bytes(record.shard_bytes),
                    record.id == open, record.layout < newest});
  }
  return list;
}

Space Store::space() { return core_->meter.space(); }

bool Store::writable() { return core_->writable(); }

std::string Store::read_only_reason() {
  if (core_->options.access != Access::kReadWrite) return "it was opened read-only";
  return core_->membership.view()->shortage;
}

}  // namespace regenfs::store
