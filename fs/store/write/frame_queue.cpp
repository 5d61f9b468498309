#include "fs/store/write/frame_queue.h"

#include <cassert>

namespace regenfs::store {
namespace {

// Bounds the search for the last commit after a crash.
constexpr std::size_t kMaxFramesInSegment = 4096;
// Appenders wait while the sealed frames, once encoded, would take more than this.
constexpr std::size_t kMaxQueuedBytes = std::size_t{80} << 20;
constexpr std::size_t kMaxQueuedFrames = 16;
constexpr std::size_t kIdleBufferBytes = std::size_t{72} << 20;
// Helpers read whole pages, so with smaller symbols a repair reads much more than it needs.
constexpr std::size_t kLeastLargeSymbolBytes = std::size_t{16} << 10;

}  // namespace

FrameQueue::FrameQueue(EpochId session, SegmentTable& segments, ListChain list_chain,
                       const Cipher& cipher)
    : session_(session),
      segments_(segments),
      cipher_(cipher),
      pool_(kIdleBufferBytes),
      list_chain_(std::move(list_chain)) {}

void FrameQueue::set_layout(LayoutRef layout, const Sizing& sizing) {
  const std::lock_guard lock(mutex_);
  close_segment();
  layout_ = std::move(layout);
  sizing_ = sizing;
}

void FrameQueue::resize_segments(const LayoutRef& layout, const Sizing& sizing) {
  const std::lock_guard lock(mutex_);
  if (layout != layout_) return;
  close_segment();
  sizing_ = sizing;
}

QueuedFrame& FrameQueue::open_frame() {
  if (open_) return *open_;
  if (!segment_) {
    if (segments_made_ == UINT32_MAX) {
      throw StoreError(StoreError::Kind::kReadOnly, "this mount has used up its segment ids");
    }
    segment_ = {session_.number << 32 | ++segments_made_, session_.token, layout_->id, 0};
    frames_in_segment_ = 0;
    segments_.put(*segment_);
  }
  auto frame = std::make_shared<QueuedFrame>();
  frame->header.position = {segment_->id, segment_->shard_bytes};
  frame->header.token = segment_->token;
  frame->header.layout = segment_->layout;
  frame->header.alpha = layout_->code->alpha();
  frame->header.digests.resize(layout_->code->n());
  frame->layout = layout_;
  frame->buffer = pool_.take(std::max(sizing_.frame_bytes, Log::kMaxWholeBytes));
  open_ = std::move(frame);
  return *open_;
}

Address FrameQueue::put(ByteView bytes) {
  QueuedFrame& frame = open_frame();
  const Address address = address_of(frame.header.position, frame.appended_bytes);
  // GCC 12 makes a loop over single bytes of std::ranges::copy.
  std::copy_n(bytes.data(), bytes.size(), frame.buffer->data() + frame.appended_bytes);
  frame.appended_bytes += bytes.size();
  return address;
}

Address FrameQueue::put_whole(ByteView bytes) {
  if (bytes.size() > Log::kMaxWholeBytes) {
    throw StoreError(StoreError::Kind::kUsage, "too many bytes to keep in one piece");
  }
  if (open_ && open_->appended_bytes + bytes.size() > sizing_.frame_bytes) seal_frame();
  return put(bytes);
}

Piece FrameQueue::append(ByteView bytes) {
  assert(!bytes.empty());
  std::unique_lock lock(mutex_);
  bytes = bytes.first(std::min(bytes.size(), sizing_.frame_bytes - open_frame().appended_bytes));
  const std::shared_ptr<QueuedFrame> frame = open_;
  const Piece piece{address_of(frame->header.position, frame->appended_bytes), bytes.size()};
  frame->appended_bytes += bytes.size();
  if (frame->appended_bytes >= sizing_.frame_bytes) seal_frame();
  ++frame->unfinished_appends;
  lock.unlock();
  std::copy_n(bytes.data(), bytes.size(), frame->buffer->data() + byte_of(piece.address));
  if (--frame->unfinished_appends == 0) frame->unfinished_appends.notify_all();
  return piece;
}

Address FrameQueue::append_whole(ByteView bytes) {
  const std::lock_guard lock(mutex_);
  const Address address = put_whole(bytes);
  if (open_->appended_bytes >= sizing_.frame_bytes) seal_frame();
  return address;
}

void FrameQueue::end_segment() {
  const std::lock_guard lock(mutex_);
  close_segment();
}

void FrameQueue::close_segment() {
  if (open_) seal_frame();
  segment_.reset();
}

void FrameQueue::seal_frame() {
  member::PartHeader& header = open_->header;
  header.user_bytes =
      cipher_.encrypted() ? Cipher::stored_bytes(open_->appended_bytes) : open_->appended_bytes;
  header.record_bytes = open_->record.size();
  header.symbol_bytes = symbol_bytes_for(
      *layout_->code, std::size_t{header.user_bytes} + header.record_bytes, sizing_.symbol_bytes);
  open_->footprint_bytes = sizing_.data_bytes(open_->shape().part_bytes());
  totals_.appended_bytes += open_->footprint_bytes;
  if (header.symbol_bytes < std::min<std::size_t>(kLeastLargeSymbolBytes, sizing_.symbol_bytes)) {
    small_frame_bytes_[segment_->id] += open_->footprint_bytes;
  }
  segment_->shard_bytes = open_->shape().end_offset();
  segments_.put(*segment_);
  if (segment_->shard_bytes >= sizing_.shard_bytes || ++frames_in_segment_ >= kMaxFramesInSegment) {
    segment_.reset();
  }
  sealed_.push_back(std::move(open_));
  if (work_waits()) work_.notify_all();
}

void FrameQueue::note_opened_root(ByteView root) {
  const std::lock_guard lock(mutex_);
  if (!acknowledged_root_) acknowledged_root_.emplace(root.begin(), root.end());
}

void FrameQueue::seal_commit(ByteView root, std::span<const SegmentId> freed, Piece copy_index,
                             std::size_t least_list_entries) {
  const std::lock_guard lock(mutex_);
  if (commit_) throw StoreError(StoreError::Kind::kUsage, "the last commit was not finished");
  if (root.size() > Log::kMaxRootBytes)
    throw StoreError(StoreError::Kind::kUsage, "the root is too large");
  const SegmentId open_before = segment_ ? segment_->id : 0;
  const Position position = frame_of(put_whole(root));
  CommitRecord record{.root_bytes = static_cast<std::uint32_t>(root.size()),
                      .table_offset = list_chain_.last_link().offset,
                      .copy_index = {copy_index}};
  if (cipher_.encrypted()) {
    record.root_tag = cipher_.root_tag(position, root);
    record.copy_index.tag = cipher_.copy_index_tag(position, record.copy_index.encode_piece());
  }
  for (const SegmentId id : freed) {
    if (id != open_before && id != position.segment && segments_.mark_freed(id)) {
      freed_.push_back(id);
    }
  }
  if (list_chain_.last_link().segment != position.segment || !freed_.empty()) {
    commit_list_chain_ = list_chain_.write_list({position, session_.token}, segments_, freed_,
                                                least_list_entries, record);
  }
  commit_root_.assign(root.begin(), root.end());
  open_->repeats_root = freed_.empty() && commit_root_ == acknowledged_root_;
  open_->record = record.encode();
  commit_ = open_;
  seal_frame();
}

bool FrameQueue::read(Address address, ByteSpan out) const {
  const Position position = frame_of(address);
  std::unique_lock lock(mutex_);
  const auto found = std::ranges::lower_bound(
      sealed_, position, {}, [](const Queued& frame) { return frame->header.position; });
  const Queued frame = found == sealed_.end() ? open_ : *found;
  if (!frame || frame->header.position != position) return false;
  if (byte_of(address) + out.size() > frame->appended_bytes) {
    throw StoreError(StoreError::Kind::kUnreadable, "an address lies past the end of its frame");
  }
  lock.unlock();
  std::copy_n(frame->buffer->data() + byte_of(address), out.size(), out.data());
  return true;
}

std::vector<SegmentInfo> FrameQueue::segments(
    const std::function<SegmentInfo(const SegmentRecord&)>& describe) const {
  const std::lock_guard lock(mutex_);
  const std::vector<SegmentId> costly = list_chain_.costly_segments();
  std::vector<SegmentInfo> list;
  list.reserve(segments_.size());
  segments_.visit_from(0, [&](const SegmentTable::Entry& entry) {
    if (entry.freed) return;
    SegmentInfo& info = list.emplace_back(describe(entry.record));
    info.open = segment_ && segment_->id == info.id;
    info.costly_to_free = std::ranges::count(costly, info.id) > 0;
    if (const auto small = small_frame_bytes_.find(info.id); small != small_frame_bytes_.end()) {
      info.small_frame_bytes = small->second;
    }
  });
  return list;
}

Position FrameQueue::boundary() const {
  const std::lock_guard lock(mutex_);
  if (!sealed_.empty()) return sealed_.front()->header.position;
  if (segment_) return {segment_->id, segment_->shard_bytes};
  return {(session_.number << 32) + segments_made_ + 1, 0};
}

FrameQueue::Totals FrameQueue::totals() const {
  const std::lock_guard lock(mutex_);
  Totals totals = totals_;
  totals.open_bytes = open_ ? open_->appended_bytes : 0;
  totals.appended_bytes += totals.open_bytes;
  return totals;
}

std::vector<FrameQueue::Queued> FrameQueue::sealed() const {
  const std::lock_guard lock(mutex_);
  return {sealed_.begin(), sealed_.end()};
}

bool FrameQueue::retire_first(const std::function<bool()>& may) {
  const std::lock_guard lock(mutex_);
  if (!may()) return false;
  totals_.retired_bytes += sealed_.front()->footprint_bytes;
  sealed_.pop_front();
  room_.notify_all();
  return true;
}

FrameQueue::Queued FrameQueue::commit() const {
  const std::lock_guard lock(mutex_);
  return commit_;
}

std::vector<SegmentId> FrameQueue::freed() const {
  const std::lock_guard lock(mutex_);
  return freed_;
}

std::vector<SegmentRecord> FrameQueue::conclude_commit(bool acknowledged) {
  const std::lock_guard lock(mutex_);
  std::vector<SegmentRecord> gone;
  if (acknowledged) {
    acknowledged_root_ = commit_root_;
    if (commit_list_chain_) list_chain_ = std::move(*commit_list_chain_);
    for (const SegmentId id : std::exchange(freed_, {})) {
      gone.push_back(segments_.find(id).value());
      segments_.erase(gone.back());
      small_frame_bytes_.erase(id);
    }
  }
  commit_.reset();
  commit_list_chain_.reset();
  if (work_waits()) work_.notify_all();
  return gone;
}

void FrameQueue::set_stalled(bool stalled) {
  const std::lock_guard lock(mutex_);
  if (totals_.stalled && !stalled) ++totals_.stalls_ended;
  totals_.stalled = stalled;
  if (work_waits()) work_.notify_all();
  room_.notify_all();
}

// A commit frame is sent by whoever finishes the commit, and later frames wait for that.
bool FrameQueue::work_waits() const {
  return !stopped_ && !sealed_.empty() && !totals_.stalled &&
         (!commit_ || sealed_.front()->header.position < commit_->header.position);
}

bool FrameQueue::has_work() const {
  const std::lock_guard lock(mutex_);
  return work_waits();
}

bool FrameQueue::wait_for_work() {
  std::unique_lock lock(mutex_);
  work_.wait(lock, [&] { return stopped_ || work_waits(); });
  return !stopped_;
}

void FrameQueue::wait_for_room() {
  std::unique_lock lock(mutex_);
  room_.wait(lock, [&] {
    std::size_t bytes = 0;
    for (const Queued& frame : sealed_) {
      const member::PartShape shape = frame->shape();
      bytes += std::max(frame->buffer->size(), shape.n * shape.body_bytes());
    }
    return stopped_ || totals_.stalled || sealed_.size() <= 1 ||
           (bytes <= kMaxQueuedBytes && sealed_.size() <= kMaxQueuedFrames);
  });
}

void FrameQueue::stop() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  work_.notify_all();
  room_.notify_all();
}

}  // namespace regenfs::store
