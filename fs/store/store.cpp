#include "fs/store/store.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <openssl/crypto.h>

#include "fs/store/maintenance.h"
#include "fs/store/parts.h"

namespace regenfs::store {

namespace {

bool same_tag(const Digest& one, const Digest& other) {
  return CRYPTO_memcmp(one.data(), other.data(), sizeof(Digest)) == 0;
}

Bytes read_root(StoreParts& parts, const StoredCommit& commit) {
  Bytes root(commit.record.root_bytes);
  if (!root.empty()) {
    parts.reader.read_in(commit.frame, parts.reader.appended_bytes(*commit.frame) - root.size(),
                         root);
  }
  if (parts.cipher.encrypted() &&
      !same_tag(parts.cipher.root_tag(commit.ref().position, root), commit.record.root_tag)) {
    throw StoreError(StoreError::Kind::kUnreadable,
                     "the last commit was not written with this volume's key");
  }
  return root;
}

// An index that the key's holder did not name could pass a file's bytes off as metadata.
Piece copy_index_of(const Cipher& cipher, const StoredCommit& commit) {
  const CopyIndexRef& index = commit.record.copy_index;
  if (index.piece.bytes == 0 || !cipher.encrypted()) return index.piece;
  const Digest tag = cipher.copy_index_tag(commit.ref().position, index.encode_piece());
  return same_tag(tag, index.tag) ? index.piece : Piece{};
}

}  // namespace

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
  start_after_crash();
  parts_->reader.cache().start(fmt::format("{:02x}", fmt::join(parts_->opened_at.volume, "")),
                               parts_->segments.ids());
  parts_->mender.start();
}

void Store::start_after_crash() {
  if (!parts_->recovery.crashed() || !writable()) return;
  try {
    parts_->writer.with_turn([&](const Turn& turn) { parts_->epochs.record_if_changed(turn); });
  } catch (const StoreError& error) {
    if (error.kind() != StoreError::Kind::kReadOnly) throw;
  }
  const ViewRef view = parts_->membership.view();
  if (!view->readable) throw StoreError(StoreError::Kind::kUnavailable, view->shortage);
}

std::vector<Setback> Store::setbacks() { return parts_->recovery.setbacks(); }

void Store::accept_setbacks() {
  parts_->recovery.accept_setbacks();
  start_after_crash();
}

std::vector<int> Store::absent_members() {
  std::vector<int> absent;
  for (const auto& [number, info] : parts_->membership.members()) {
    if (!info.port) absent.push_back(number);
  }
  return absent;
}

bool Store::awaits_members() { return !maintenance().awaited_members().empty(); }

Store::~Store() = default;

void Store::close() {
  if (!parts_) return;
  const std::unique_ptr<StoreParts> parts = std::move(parts_);
  parts->mender.mend_pending();
  parts->mender.stop();
  parts->mender.record_known_damage();
  parts->queue.stop();
  try {
    parts->writer.with_turn([&](const Turn& turn) {
      if (!parts->epochs.started() || !parts->writer.all_committed(turn)) return;
      parts->writer.flush_all(turn);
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
  for (const SegmentId id : parts_->faults.lossy()) parts_->faults.clear_lossy(id);
  parts_->mender.record_known_damage();
  const std::vector<SegmentId> lossy = parts_->epochs.head().epoch.lossy_segments;
  if (lossy.empty()) return;
  // The list also stands for holes in members that are away, which their repair must still find.
  const EpochNews news{.lossy_segments = std::vector<SegmentId>(),
                       .distrust_absent_from = {std::ranges::min(lossy), 0}};
  parts_->writer.with_turn([&](const Turn& turn) { parts_->epochs.record(turn, {.news = news}); });
}

Piece Store::append(ByteView bytes) { return parts_->queue.append(bytes); }

Address Store::append_whole(ByteView bytes) { return parts_->queue.append_whole(bytes); }

void Store::throttle() { parts_->writer.throttle(); }

void Store::end_segment() { parts_->queue.end_segment(); }

void Store::read(Address address, ByteSpan out) {
  if (!parts_->queue.read(address, out)) parts_->reader.read(address, out);
}

bool Store::read_from_memory(Address address, ByteSpan out) {
  if (parts_->queue.read(address, out)) return true;
  if (!parts_->membership.view()->instant()) return false;
  parts_->reader.read(address, out);
  return true;
}

void Store::prefetch(Address address, std::size_t bytes) {
  if (parts_->options.threads && frame_of(address) < parts_->queue.boundary()) {
    parts_->reader.prefetch(address, bytes);
  }
}

Bytes Store::root() {
  const std::lock_guard lock(parts_->root_mutex);
  if (!parts_->root) {
    const std::optional<StoredCommit>& commit = parts_->recovery.commit();
    parts_->root = commit ? read_root(*parts_, *commit) : Bytes();
    parts_->queue.note_opened_root(*parts_->root);
  }
  return *parts_->root;
}

Piece Store::copy_index() {
  const std::optional<StoredCommit>& commit = parts_->recovery.commit();
  return commit ? copy_index_of(parts_->cipher, *commit) : Piece{};
}

void Store::set_copy_index(Piece index) {
  const std::lock_guard lock(parts_->root_mutex);
  parts_->next_copy_index = index;
}

bool Store::last_commit_has_twin() { return parts_->epochs.twin().position != Position{}; }

void Store::visit_earlier_commits(const std::function<bool(const EarlierCommit&)>& take) {
  const std::optional<StoredCommit>& opened = parts_->recovery.commit();
  if (!opened) return;
  CommitReader commits(parts_->membership, parts_->reader);
  const std::vector<SegmentRecord> segments =
      segments_before(parts_->segments, opened->ref().position);
  for (auto segment = segments.rbegin(); segment != segments.rend(); ++segment) {
    for (const FrameRef& frame : commits.commits_in(*segment)) {
      EarlierCommit earlier;
      try {
        const StoredCommit commit = commits.read(frame);
        earlier = {read_root(*parts_, commit), copy_index_of(parts_->cipher, commit)};
      } catch (const BadCommit&) {
        continue;
      } catch (const StoreError& error) {
        if (error.kind() == StoreError::Kind::kUsage) throw;
        continue;
      }
      if (!take(earlier)) return;
    }
  }
}

namespace {

void use_features(Writer& writer, Epochs& epochs, const Features& wanted) {
  writer.with_turn([&](const Turn& turn) {
    if (!wanted.without(epochs.head().features).empty()) epochs.record(turn, {.features = wanted});
  });
}

}  // namespace

void Store::use_writer_feature(std::string_view name) {
  use_features(parts_->writer, parts_->epochs, {.writers = {std::string(name)}});
}

void Store::use_reader_feature(std::string_view name) {
  use_features(parts_->writer, parts_->epochs, {.readers = {std::string(name)}});
}

bool Store::uses_reader_feature(std::string_view name) {
  return std::ranges::count(parts_->epochs.head().features.readers, name) > 0;
}

void Store::begin_commit(ByteView root, std::span<const SegmentId> freed) {
  if (parts_->options.access != Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kReadOnly, read_only_reason());
  }
  parts_->writer.clear_backlog();
  parts_->reader.cache().forget(freed);
  const std::lock_guard lock(parts_->root_mutex);
  if (!parts_->next_copy_index) parts_->next_copy_index = copy_index();
  // Only a pool's format has lists of changes.
  const bool pool = parts_->membership.view()->pool.has_value();
  parts_->queue.seal_commit(root, freed, *parts_->next_copy_index,
                            pool ? parts_->options.least_list_entries : SIZE_MAX);
}

void Store::finish_commit() {
  if (parts_->writer.finish_commit()) parts_->meter.invalidate();
  if (!parts_->options.threads) parts_->mender.mend_pending();
}

std::vector<SegmentInfo> Store::segments() {
  const std::uint32_t newest = parts_->membership.view()->layouts.newest()->id;
  std::set<SegmentId> lossy = parts_->faults.lossy();
  const Label head = parts_->epochs.head();
  lossy.insert(head.epoch.lossy_segments.begin(), head.epoch.lossy_segments.end());
  return parts_->queue.segments([&](const SegmentRecord& record) {
    return SegmentInfo{
        .id = record.id,
        .footprint_bytes = parts_->meter.sizing(record.layout).data_bytes(record.shard_bytes),
        .old_layout = record.layout < newest,
        .damaged = lossy.contains(record.id)};
  });
}

Space Store::space() { return parts_->meter.space(); }

bool Store::writable() { return parts_->writer.writable() && parts_->recovery.setbacks().empty(); }

std::string Store::read_only_reason() {
  if (parts_->options.access != Access::kReadWrite) return "it was opened read-only";
  if (!parts_->recovery.setbacks().empty()) return kSetbacksPending;
  return parts_->membership.view()->shortage;
}

}  // namespace regenfs::store
