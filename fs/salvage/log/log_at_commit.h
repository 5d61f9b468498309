// A log that counts as opened at a chosen commit, and from then on at the last commit made through
// this object. Everything else goes to the log below. Only one thread may commit through it.
#pragma once

#include <utility>

#include "fs/store/interface/log.h"

namespace regenfs::salvage {

class LogAtCommit : public store::Log {
 public:
  LogAtCommit(store::Log& below, store::EarlierCommit commit)
      : below_(below), commit_(std::move(commit)) {}

  const store::EarlierCommit& commit() const { return commit_; }

  std::vector<std::uint8_t> root() override { return commit_.root; }
  store::Piece copy_index() override { return commit_.copy_index; }
  void set_copy_index(store::Piece index) override {
    below_.set_copy_index(index);
    commit_.copy_index = index;
  }
  void begin_commit(std::span<const std::uint8_t> root,
                    std::span<const store::SegmentId> freed) override {
    below_.begin_commit(root, freed);
    commit_.root.assign(root.begin(), root.end());
  }

  store::Piece append(std::span<const std::uint8_t> bytes) override { return below_.append(bytes); }
  store::Address append_whole(std::span<const std::uint8_t> bytes) override {
    return below_.append_whole(bytes);
  }
  void throttle() override { below_.throttle(); }
  void end_segment() override { below_.end_segment(); }
  void read(store::Address address, std::span<std::uint8_t> out) override {
    below_.read(address, out);
  }
  void prefetch(store::Address address, std::size_t bytes) override {
    below_.prefetch(address, bytes);
  }
  void finish_commit() override { below_.finish_commit(); }
  bool last_commit_has_twin() override { return below_.last_commit_has_twin(); }
  void visit_earlier_commits(
      const std::function<bool(const store::EarlierCommit&)>& take) override {
    below_.visit_earlier_commits(take);
  }
  void use_writer_feature(std::string_view name) override { below_.use_writer_feature(name); }
  void use_reader_feature(std::string_view name) override { below_.use_reader_feature(name); }
  bool uses_reader_feature(std::string_view name) override {
    return below_.uses_reader_feature(name);
  }
  std::vector<store::SegmentInfo> segments() override { return below_.segments(); }
  store::Space space() override { return below_.space(); }
  bool writable() override { return below_.writable(); }
  std::string read_only_reason() override { return below_.read_only_reason(); }

 private:
  store::Log& below_;
  store::EarlierCommit commit_;
};

}  // namespace regenfs::salvage
