// Finds the frames of a segment by scanning several members' shards at once.
#pragma once

#include <map>
#include <vector>

#include "fs/store/membership/member_info.h"

namespace regenfs::store {

class Membership;

class SegmentScan {
 public:
  struct Shard {
    MemberHandle handle;
    int slot = 0;
    std::uint64_t from = 0;  // Advances as the scan goes on.
    std::uint64_t to = 0;
    bool verify = false;  // Read and check every byte, not only the headers.
    bool failed = false;  // The member was dropped.
    member::IoCounts counts;
  };

  struct Found {
    member::PartHeader header;
    NodeSet intact = 0;  // The verified slots whose part passed every checksum.
  };

  // A step takes the frames that start within `stride_bytes`, a multiple of the page size.
  SegmentScan(Membership& membership, SegmentId segment, std::uint64_t token,
              std::uint64_t stride_bytes = member::kMaxShardBytes)
      : membership_(&membership), segment_(segment), token_(token), stride_bytes_(stride_bytes) {}

  // Makes the scans that follow give way to reads that someone is waiting for.
  void run_in_background() { background_ = true; }
  // Starts on one more shard, for the frames that start in [from, to).
  void add(const MemberHandle& handle, int slot, std::uint64_t from, std::uint64_t to, bool verify);
  // Takes in one reply from each shard, and asks for the next. False once all are done.
  bool step();
  void finish() {
    while (step()) {
    }
  }

  const std::vector<Shard>& shards() const { return shards_; }
  const std::map<std::uint64_t, Found>& frames() const { return frames_; }  // By offset.
  // The ranges in [from, to) that no frame found so far covers.
  std::vector<std::pair<std::uint64_t, std::uint64_t>> gaps(std::uint64_t from,
                                                            std::uint64_t to) const;

 private:
  void ask(std::size_t index);

  Membership* membership_;
  SegmentId segment_;
  std::uint64_t token_;
  std::uint64_t stride_bytes_;
  bool background_ = false;
  std::vector<Shard> shards_;
  std::vector<member::Pending<member::ScanReply>> asked_;
  std::map<std::uint64_t, Found> frames_;
};

}  // namespace regenfs::store
