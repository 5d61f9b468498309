// What a repair did for one member: a line of the repair log. Byte counts come from the I/O itself.
// Traffic that served several members is shared out among their records.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <vector>

namespace regenfs::repair {

enum class Result { kOk, kInterrupted, kFailed };
enum class Method { kRegenerate, kDecode, kMixed, kCopy };

struct HelperTraffic {
  int member = 0;
  std::uint64_t symbols = 0;
  std::uint64_t transferred_bytes = 0;
  std::uint64_t disk_read_bytes = 0;
  std::uint64_t damaged_frames = 0;  // For which it could not give what was asked.
  std::uint64_t requests = 0;        // To a bucket.
};

struct TargetTraffic {
  int member = 0;
  std::uint64_t rebuilt_bytes = 0;
};

struct Figures {
  std::string code;
  std::uint64_t frames = 0;
  std::uint64_t rebuilt_bytes = 0;
  std::uint64_t transferred_bytes = 0;
  std::uint64_t disk_read_bytes = 0;
  std::uint64_t full_decode_bytes = 0;

  // Leaves the code as it is.
  void add(const Figures& more) {
    frames += more.frames;
    rebuilt_bytes += more.rebuilt_bytes;
    transferred_bytes += more.transferred_bytes;
    disk_read_bytes += more.disk_read_bytes;
    full_decode_bytes += more.full_decode_bytes;
  }
};

struct Record {
  std::int64_t time = 0;  // When it began, in seconds since 1970.
  double seconds = 0;
  int member = 0;
  std::string path;
  Result result = Result::kInterrupted;
  std::string error;  // Why it failed.
  Method method = Method::kRegenerate;
  std::string reason;             // Why frames were decoded, or could not be copied.
  Figures total;                  // Its code is the one that new data gets.
  std::vector<Figures> per_code;  // More than one only during a reshape.
  std::vector<HelperTraffic> helpers;
  std::vector<TargetTraffic> targets;  // Of a spread: the members that took the rebuilt shards.
  std::uint64_t lost_frames = 0;       // That could be rebuilt only in part, or not at all.
  // Frames whose symbols do not fill whole pages, and their share of the rebuilt bytes.
  std::uint64_t small_frames = 0;
  std::uint64_t small_frame_bytes = 0;
  // The other members that were rebuilt from the same symbols, and this one's share of those.
  std::set<int> shared_with;
  std::uint64_t shared_bytes = 0;
};

}  // namespace regenfs::repair
