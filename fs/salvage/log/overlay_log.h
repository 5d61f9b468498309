// A log that reads through to another and never changes it. What is appended or committed stays in
// memory, so a salvage can be tried out and its result read. Not thread-safe.
#pragma once

#include <vector>

#include "fs/store/interface/log.h"
#include "fs/util/bytes.h"

namespace regenfs::salvage {

class OverlayLog final : public store::Log {
 public:
  explicit OverlayLog(store::Log& below) : below_(below) {}

  store::Piece append(ByteView bytes) override { return {append_whole(bytes), bytes.size()}; }
  store::Address append_whole(ByteView bytes) override;
  void throttle() override {}
  void end_segment() override {}
  void read(store::Address address, ByteSpan out) override;
  void prefetch(store::Address address, std::size_t bytes) override;
  Bytes root() override { return root_.empty() ? below_.root() : root_; }
  void begin_commit(ByteView root, std::span<const store::SegmentId> /*freed*/) override {
    root_.assign(root.begin(), root.end());
  }
  void finish_commit() override {}
  store::Piece copy_index() override { return root_.empty() ? below_.copy_index() : copy_index_; }
  void set_copy_index(store::Piece index) override { copy_index_ = index; }
  void visit_earlier_commits(
      const std::function<bool(const store::EarlierCommit&)>& take) override {
    below_.visit_earlier_commits(take);
  }
  std::vector<store::SegmentInfo> segments() override;
  store::Space space() override;
  bool writable() override { return true; }
  std::string read_only_reason() override { return {}; }

 private:
  store::Log& below_;
  std::vector<Bytes> appended_;  // Each append is a frame of its own.
  Bytes root_;
  store::Piece copy_index_;
};

}  // namespace regenfs::salvage
