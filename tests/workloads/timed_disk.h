// A simulated hard disk for benchmarks: a directory behind one head, with no cache. Calls take
// their turns in the order in which they come, and each ends when the disk would have ended it.
//
// Long runs of zeros are left as holes in the files, so a volume that is full of zeros takes next
// to no room. Such a run therefore does not replace what was at its place before.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

#include "fs/member/member.h"

namespace regenfs::test {

struct DiskModel {
  double bytes_per_second = 100e6;  // 0 switches the timing off.
  // Paid by a transfer that does not start where the last one ended, and by a sync of any changes.
  std::chrono::milliseconds seek_time{8};
  std::uint64_t capacity_bytes = std::uint64_t{1} << 40;
};

// What a disk has done while its timing was on.
struct DiskWork {
  std::uint64_t read_bytes = 0;
  std::uint64_t written_bytes = 0;
  std::uint64_t seeks = 0;
  std::chrono::duration<double> busy_time{0};
};

class TimedDisk : public member::Member {
 public:
  // Returns the work since the last call.
  virtual DiskWork take_work() = 0;
};

std::shared_ptr<TimedDisk> make_timed_disk(const std::string& path, DiskModel model = {});

}  // namespace regenfs::test
