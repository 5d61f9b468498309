// The contents of a member's lease object. docs/format-buckets.md describes the text.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "fs/member/bucket/object_names.h"

namespace regenfs::member::bucket {

// Makes void the changes of earlier terms that the holder of `term` did not find when it began.
struct TermFence {
  ChangeStamp last_found;
  std::uint64_t term = 0;
};

struct LeaseRecord {
  std::uint64_t term = 0;
  bool released = false;  // With no request still under way.
  std::uint64_t milliseconds = 0;
  std::string token;  // Of the holder.
  std::uint64_t renewals = 0;
  std::string host;
  std::uint64_t process = 0;
  std::string network;  // Equal for processes that see each other's abstract sockets.
  std::vector<TermFence> fences;

  bool voids(ChangeStamp stamp) const;
  std::string text() const;
  // Empty if it is damaged. Throws MemberError if it is of a later format.
  static std::optional<LeaseRecord> parse(const std::string& text);
};

}  // namespace regenfs::member::bucket
