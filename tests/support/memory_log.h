// A log in memory, with no code and no members, for testing the layers above the store.
//
// It is as strict as the real one: positions do not meet across frames, a commit pads its frame,
// a crash keeps only finished commits, and breaking the interface's rules throws logic_error.
// It counts as opened at its last finished commit, which is what root() and copy_index() give.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "fs/store/interface/log.h"

namespace regenfs::test {

struct MemoryLogSizes {
  std::uint64_t capacity_bytes = std::uint64_t{1} << 30;
  std::uint64_t segment_bytes = std::uint64_t{1} << 20;
  std::size_t frame_bytes = std::size_t{256} << 10;
  std::size_t padding_bytes = std::size_t{16} << 10;  // A frame's footprint is a multiple of it.
};

class MemoryLog : public store::Log {
 public:
  struct Counts {
    std::uint64_t appended_bytes = 0;
    std::uint64_t read_bytes = 0;
    std::uint64_t prefetched_bytes = 0;
    std::uint64_t commits = 0;

    bool operator==(const Counts&) const = default;
  };

  explicit MemoryLog(MemoryLogSizes sizes = {}) : sizes_(sizes) {}

  store::Piece append(std::span<const std::uint8_t> bytes) override;
  store::Address append_whole(std::span<const std::uint8_t> bytes) override;
  void throttle() override {}
  void end_segment() override;
  void read(store::Address address, std::span<std::uint8_t> out) override;
  void prefetch(store::Address address, std::size_t bytes) override;
  std::vector<std::uint8_t> root() override;
  void begin_commit(std::span<const std::uint8_t> root,
                    std::span<const store::SegmentId> freed) override;
  // Throws kNoSpace if more has been appended than fits.
  void finish_commit() override;
  store::Piece copy_index() override;
  void set_copy_index(store::Piece index) override;
  bool last_commit_has_twin() override;
  // Leaves out the commits in freed segments, and those whose root a hook makes unreadable.
  void visit_earlier_commits(const std::function<bool(const store::EarlierCommit&)>& take) override;
  void use_writer_feature(std::string_view name) override;
  void use_reader_feature(std::string_view name) override;
  bool uses_reader_feature(std::string_view name) override;
  std::vector<store::SegmentInfo> segments() override;
  store::Space space() override;
  bool writable() override;
  std::string read_only_reason() override { return "too few members"; }

  // Forgets everything since the last finished commit. Nothing may be using the log.
  void crash();
  void set_writable(bool writable);
  void set_capacity(std::uint64_t bytes);
  // Puts every segment so far in an old layout.
  void change_layout();
  // Makes segments() call this one damaged.
  void mark_damaged(store::SegmentId segment);
  // A hook runs first, with no lock held, and may throw or use the log. An empty one removes it.
  void before_read(std::function<void(store::Piece)> hook);
  void before_finish_commit(std::function<void()> hook);
  // Makes the reads that `damaged` picks throw kUnreadable.
  void fail_reads(const std::function<bool(store::Piece)>& damaged);

  Counts counts();
  // Where the last append went.
  store::Piece last_piece();
  // Where the root of the last finished commit lies.
  store::Piece root_piece();
  std::set<std::string> writer_features();

 private:
  struct Segment {
    std::vector<std::vector<std::uint8_t>> frames;
    std::size_t durable_frames = 0;
    std::uint64_t footprint_bytes = 0;
    bool old_layout = false;
    bool damaged = false;
  };
  struct Commit {
    std::vector<std::uint8_t> root;
    store::Address root_address;
    std::size_t frames = 0;  // In the root's segment.
    store::Piece copy_index;
  };

  store::Piece append_locked(std::span<const std::uint8_t> bytes, std::size_t least_bytes);
  std::uint64_t padded(std::size_t bytes) const;
  std::uint64_t used_bytes() const;

  std::mutex mutex_;
  MemoryLogSizes sizes_;
  std::map<store::SegmentId, Segment> segments_;
  store::SegmentId newest_ = 0;
  bool segment_open_ = false;
  bool frame_open_ = false;
  std::set<store::SegmentId> freed_;
  std::optional<Commit> begun_;
  Commit last_commit_;
  std::vector<Commit> earlier_commits_;  // Oldest first.
  bool has_twin_ = false;
  store::Piece next_copy_index_;
  std::set<std::string> writer_features_;
  std::set<std::string> reader_features_;
  bool writable_ = true;
  std::function<void(store::Piece)> before_read_;
  std::function<void()> before_finish_commit_;
  Counts counts_;
  store::Piece last_piece_;
};

}  // namespace regenfs::test
