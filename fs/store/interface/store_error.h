#pragma once

#include <stdexcept>
#include <string>

namespace regenfs::store {

// A failure of the store as a whole. The message names the cause and what to do next.
class StoreError : public std::runtime_error {
 public:
  enum class Kind {
    kUsage,        // A wrong request; nothing was changed.
    kBusy,         // Another process holds the members.
    kUnavailable,  // Too few members, or members that cannot be used together.
    kReadOnly,     // Opened read-only, or too few members to write.
    kNoSpace,
    kUnreadable,  // Damage beyond what the code covers.
    kSegmentGone,
  };

  StoreError(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

}  // namespace regenfs::store
