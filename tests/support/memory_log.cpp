#include "tests/support/memory_log.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace regenfs::test {
namespace {

using Kind = store::StoreError::Kind;

constexpr int kFrameShift = 32;

}  // namespace

std::uint64_t MemoryLog::padded(std::size_t bytes) const {
  return (bytes + sizes_.padding_bytes - 1) / sizes_.padding_bytes * sizes_.padding_bytes;
}

std::uint64_t MemoryLog::used_bytes() const {
  std::uint64_t bytes = 0;
  for (const auto& [id, segment] : segments_) bytes += segment.footprint_bytes;
  return bytes;
}

store::Piece MemoryLog::append_locked(std::span<const std::uint8_t> bytes,
                                      std::size_t least_bytes) {
  if (bytes.empty() || least_bytes > kMaxWholeBytes) throw std::logic_error("a wrong append");
  if (!frame_open_ || segments_[newest_].frames.back().size() + least_bytes > sizes_.frame_bytes) {
    if (!segment_open_ || segments_[newest_].footprint_bytes >= sizes_.segment_bytes) ++newest_;
    segments_[newest_].frames.emplace_back();
    segment_open_ = frame_open_ = true;
  }
  Segment& segment = segments_[newest_];
  std::vector<std::uint8_t>& frame = segment.frames.back();
  bytes = bytes.first(std::clamp(sizes_.frame_bytes - frame.size(), least_bytes, bytes.size()));
  last_piece_ = {{newest_, (segment.frames.size() - 1) << kFrameShift | frame.size()},
                 bytes.size()};
  segment.footprint_bytes += padded(frame.size() + bytes.size()) - padded(frame.size());
  frame.insert(frame.end(), bytes.begin(), bytes.end());
  counts_.appended_bytes += bytes.size();
  return last_piece_;
}

store::Piece MemoryLog::append(std::span<const std::uint8_t> bytes) {
  const std::lock_guard lock(mutex_);
  return append_locked(bytes, 1);
}

store::Address MemoryLog::append_whole(std::span<const std::uint8_t> bytes) {
  const std::lock_guard lock(mutex_);
  return append_locked(bytes, bytes.size()).address;
}

void MemoryLog::end_segment() {
  const std::lock_guard lock(mutex_);
  segment_open_ = frame_open_ = false;
}

void MemoryLog::read(store::Address address, std::span<std::uint8_t> out) {
  std::unique_lock lock(mutex_);
  if (const auto hook = before_read_) {
    lock.unlock();
    hook({address, out.size()});
    lock.lock();
  }
  const auto found = segments_.find(address.segment);
  if (found == segments_.end()) throw store::StoreError(Kind::kSegmentGone, "the segment is gone");
  const std::vector<std::uint8_t>& frame = found->second.frames.at(address.position >> kFrameShift);
  const std::size_t start = static_cast<std::uint32_t>(address.position);
  if (start + out.size() > frame.size()) throw std::logic_error("a read past the end of a frame");
  std::ranges::copy(std::span(frame).subspan(start, out.size()), out.begin());
  counts_.read_bytes += out.size();
}

void MemoryLog::prefetch(store::Address address, std::size_t bytes) {
  if (address.segment == 0) throw std::logic_error("a hint for bytes that have no address");
  const std::lock_guard lock(mutex_);
  counts_.prefetched_bytes += bytes;
}

std::vector<std::uint8_t> MemoryLog::root() {
  const std::lock_guard lock(mutex_);
  return last_commit_.root;
}

void MemoryLog::begin_commit(std::span<const std::uint8_t> root,
                             std::span<const store::SegmentId> freed) {
  const std::lock_guard lock(mutex_);
  if (begun_) throw std::logic_error("commits must take turns");
  for (const store::SegmentId id : freed) {
    if (!segments_.contains(id) || (id == newest_ && segment_open_) || !freed_.insert(id).second) {
      throw std::logic_error("only a closed segment can be freed, and only once");
    }
  }
  const store::Address address = append_locked(root, root.size()).address;
  frame_open_ = false;
  begun_ = Commit{
      {root.begin(), root.end()}, address, segments_[newest_].frames.size(), next_copy_index_};
}

void MemoryLog::finish_commit() {
  std::unique_lock lock(mutex_);
  if (const auto hook = before_finish_commit_) {
    lock.unlock();
    try {
      hook();
    } catch (...) {
      lock.lock();
      begun_.reset();
      throw;
    }
    lock.lock();
  }
  Commit commit = std::exchange(begun_, std::nullopt).value();
  if (!writable_) throw store::StoreError(Kind::kReadOnly, "too few members");
  if (used_bytes() > sizes_.capacity_bytes) throw store::StoreError(Kind::kNoSpace, "overfull");
  for (auto& [id, segment] : segments_) {
    if (id < commit.root_address.segment) segment.durable_frames = segment.frames.size();
    if (id == commit.root_address.segment) segment.durable_frames = commit.frames;
  }
  has_twin_ = freed_.empty() && commit.root == last_commit_.root &&
              commit.root_address.segment != last_commit_.root_address.segment;
  earlier_commits_.push_back(std::exchange(last_commit_, std::move(commit)));
  for (const store::SegmentId id : std::exchange(freed_, {})) segments_.erase(id);
  std::erase_if(earlier_commits_, [&](const Commit& earlier) {
    return !segments_.contains(earlier.root_address.segment);
  });
  ++counts_.commits;
}

store::Piece MemoryLog::copy_index() {
  const std::lock_guard lock(mutex_);
  return last_commit_.copy_index;
}

void MemoryLog::set_copy_index(store::Piece index) {
  const std::lock_guard lock(mutex_);
  next_copy_index_ = index;
}

bool MemoryLog::last_commit_has_twin() {
  const std::lock_guard lock(mutex_);
  return has_twin_;
}

void MemoryLog::visit_earlier_commits(
    const std::function<bool(const store::EarlierCommit&)>& take) {
  std::unique_lock lock(mutex_);
  const std::vector<Commit> commits(earlier_commits_.rbegin(), earlier_commits_.rend());
  lock.unlock();
  for (const Commit& commit : commits) {
    store::EarlierCommit earlier{std::vector<std::uint8_t>(commit.root.size()), commit.copy_index};
    try {
      read(commit.root_address, earlier.root);
    } catch (const store::StoreError&) {
      continue;
    }
    if (!take(earlier)) return;
  }
}

void MemoryLog::use_reader_feature(std::string_view name) {
  const std::lock_guard lock(mutex_);
  reader_features_.emplace(name);
}

bool MemoryLog::uses_reader_feature(std::string_view name) {
  const std::lock_guard lock(mutex_);
  return reader_features_.contains(std::string(name));
}

void MemoryLog::use_writer_feature(std::string_view name) {
  const std::lock_guard lock(mutex_);
  if (writer_features_.contains(std::string(name))) return;
  if (!writable_) throw store::StoreError(Kind::kReadOnly, "too few members");
  writer_features_.emplace(name);
}

std::vector<store::SegmentInfo> MemoryLog::segments() {
  const std::lock_guard lock(mutex_);
  std::vector<store::SegmentInfo> infos;
  for (const auto& [id, segment] : segments_) {
    if (freed_.contains(id)) continue;
    infos.push_back({id, segment.footprint_bytes, id == newest_ && segment_open_,
                     segment.old_layout, segment.damaged});
  }
  return infos;
}

store::Space MemoryLog::space() {
  const std::lock_guard lock(mutex_);
  const std::uint64_t used = used_bytes();
  return {used, sizes_.capacity_bytes - std::min(used, sizes_.capacity_bytes),
          sizes_.segment_bytes};
}

bool MemoryLog::writable() {
  const std::lock_guard lock(mutex_);
  return writable_;
}

void MemoryLog::crash() {
  const std::lock_guard lock(mutex_);
  std::erase_if(segments_, [](const auto& item) { return item.second.durable_frames == 0; });
  for (auto& [id, segment] : segments_) {
    for (; segment.frames.size() > segment.durable_frames; segment.frames.pop_back()) {
      segment.footprint_bytes -= padded(segment.frames.back().size());
    }
  }
  segment_open_ = frame_open_ = false;
  freed_.clear();
  next_copy_index_ = last_commit_.copy_index;
  begun_.reset();
}

void MemoryLog::set_writable(bool writable) {
  const std::lock_guard lock(mutex_);
  writable_ = writable;
}

void MemoryLog::set_capacity(std::uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  sizes_.capacity_bytes = bytes;
}

void MemoryLog::change_layout() {
  const std::lock_guard lock(mutex_);
  for (auto& [id, segment] : segments_) segment.old_layout = true;
  segment_open_ = frame_open_ = false;
}

void MemoryLog::mark_damaged(store::SegmentId segment) {
  const std::lock_guard lock(mutex_);
  segments_.at(segment).damaged = true;
}

void MemoryLog::before_read(std::function<void(store::Piece)> hook) {
  const std::lock_guard lock(mutex_);
  before_read_ = std::move(hook);
}

void MemoryLog::before_finish_commit(std::function<void()> hook) {
  const std::lock_guard lock(mutex_);
  before_finish_commit_ = std::move(hook);
}

void MemoryLog::fail_reads(const std::function<bool(store::Piece)>& damaged) {
  before_read([damaged](store::Piece piece) {
    if (damaged(piece)) throw store::StoreError(Kind::kUnreadable, "damaged beyond the code");
  });
}

MemoryLog::Counts MemoryLog::counts() {
  const std::lock_guard lock(mutex_);
  return counts_;
}

store::Piece MemoryLog::last_piece() {
  const std::lock_guard lock(mutex_);
  return last_piece_;
}

store::Piece MemoryLog::root_piece() {
  const std::lock_guard lock(mutex_);
  return {last_commit_.root_address, last_commit_.root.size()};
}

std::set<std::string> MemoryLog::writer_features() {
  const std::lock_guard lock(mutex_);
  return writer_features_;
}

}  // namespace regenfs::test
