#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fs/member/member.h"
#include "fs/store/interface/status.h"

namespace regenfs::store {

enum class Access {
  kShared,     // Changes nothing, and lets others of its kind in.
  kReadOnly,   // Changes nothing, and keeps all others out.
  kNotesOnly,  // Like kReadOnly, but notes in the labels the damage that it finds.
  kReadWrite,
};

struct StoreOptions {
  std::vector<std::string> locations;  // In any order, except for Store::create().
  member::MemberFactory open_member;
  Access access = Access::kReadWrite;
  std::optional<int> min_write_members;
  // Of a pool: the failure domain of each location that has one. The labels remember them.
  std::map<std::string, std::string> domains;
  // Of a pool: how many members' worth of room to keep free for rebuilding them onto the others.
  int spare = 1;
  double member_timeout_seconds = 30;
  // A member that holds writes up is named in an event after the shorter of these two times, and
  // dropped after the second if the volume can spare it.
  double report_slow_seconds = 120;
  std::optional<double> drop_slow_seconds;
  // A local folder that keeps up to so much of what Log::read() gets from the members.
  std::string cache_path;
  std::uint64_t cache_bytes = 0;
  std::function<void(const Event&)> on_event;
  // Asked about ten times a second while another process holds a member. If it is unset or
  // returns false, opening fails with kBusy.
  std::function<bool(const std::string& location)> keep_waiting;

  // Opens whenever k members have an intact label, even if that means giving something up. See
  // Store::setbacks().
  bool salvage = false;

  // For simulations. Without threads all I/O happens in the caller, in a repeatable order.
  bool threads = true;
  std::optional<std::uint64_t> seed;  // Replaces the system's randomness, except in encryption.
  std::uint64_t shard_bytes = 0;      // A segment's size on one member. 0 scales with the members.
  std::uint32_t symbol_bytes = 0;     // In a full frame; a multiple of 4096. 0 likewise.
  // A pool's commit repeats a list of segments, or of changes to it, that is shorter than this.
  std::size_t least_list_entries = 128;

  void announce(Event::Kind kind, int number, const std::string& message,
                const std::string& advice = {}) const {
    if (on_event) on_event({kind, number, message, advice});
  }
};

}  // namespace regenfs::store
