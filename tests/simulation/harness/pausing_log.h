// Passes every call on to a log, and gives a scheduler its turn where a volume's threads can meet.
#pragma once

#include "fs/store/interface/log.h"
#include "tests/simulation/harness/thread_scheduler.h"

namespace regenfs::simulation {

class PausingLog final : public store::Log {
 public:
  PausingLog(store::Log& log, ThreadScheduler& scheduler) : log_(log), scheduler_(scheduler) {}

  store::Piece append(ByteView bytes) override {
    const store::Piece piece = log_.append(bytes);
    scheduler_.pause();
    return piece;
  }
  void read(store::Address address, ByteSpan out) override {
    scheduler_.pause();
    log_.read(address, out);
  }
  void throttle() override {
    scheduler_.pause();
    log_.throttle();
  }
  void finish_commit() override {
    scheduler_.pause();
    log_.finish_commit();
  }

  store::Address append_whole(ByteView bytes) override { return log_.append_whole(bytes); }
  void end_segment() override { log_.end_segment(); }
  bool read_from_memory(store::Address address, ByteSpan out) override {
    return log_.read_from_memory(address, out);
  }
  void prefetch(store::Address address, std::size_t bytes) override {
    log_.prefetch(address, bytes);
  }
  Bytes root() override { return log_.root(); }
  void begin_commit(ByteView root, std::span<const store::SegmentId> freed) override {
    log_.begin_commit(root, freed);
  }
  store::Piece copy_index() override { return log_.copy_index(); }
  void set_copy_index(store::Piece index) override { log_.set_copy_index(index); }
  bool last_commit_has_twin() override { return log_.last_commit_has_twin(); }
  void use_writer_feature(std::string_view name) override { log_.use_writer_feature(name); }
  std::vector<store::SegmentInfo> segments() override { return log_.segments(); }
  store::Space space() override { return log_.space(); }
  bool writable() override { return log_.writable(); }
  std::string read_only_reason() override { return log_.read_only_reason(); }

 private:
  store::Log& log_;
  ThreadScheduler& scheduler_;
};

}  // namespace regenfs::simulation
