// Lists a segment's frames by stepping from header to header in one local member's shard.
//
// A scan reads on through small frames, since it may be paying for round trips. The walk reads the
// headers alone, so that a helper reads no page only to skip it. It stops at the first header that
// it cannot read, and leaves the rest to a scan.
#pragma once

#include <cstdint>
#include <vector>

#include "fs/store/maintenance.h"

namespace regenfs::repair {

class HeaderWalk {
 public:
  // Starts at once. A frame must begin at `from`.
  HeaderWalk(store::Maintenance& store, store::MemberHandle handle,
             const store::SegmentRecord& segment, std::uint64_t from, member::Weight weight);

  // Takes in some headers, and asks for the next. False once it has ended or stopped.
  bool step();

  int member() const { return handle_.number; }
  // They follow each other without a gap, up to end_offset().
  const std::vector<member::PartHeader>& headers() const { return headers_; }
  std::uint64_t end_offset() const { return rest_.from; }
  const member::IoCounts& counts() const { return counts_; }

 private:
  void ask();

  store::Maintenance& store_;
  const store::MemberHandle handle_;
  const member::Weight weight_;
  member::ScanRequest rest_;
  member::Pending<member::ScanReply> asked_;
  std::vector<member::PartHeader> headers_;
  member::IoCounts counts_;
};

}  // namespace regenfs::repair
