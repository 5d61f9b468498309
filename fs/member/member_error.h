#pragma once

#include <stdexcept>
#include <string>

namespace regenfs::member {

// A failure of one member. The message gives the cause; callers add which member it was.
class MemberError : public std::runtime_error {
 public:
  enum class Kind {
    kIo,           // After a write or sync fails this way, unsynced bytes may be lost.
    kNoShard,      // The member is there, but the shard is not.
    kNoSpace,      // A write found no room. Nothing else was harmed, so it may be tried again.
    kGone,         // The directory was deleted, emptied, moved or covered.
    kUnreachable,  // It missed its deadline, or the connection ended.
  };

  MemberError(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  Kind kind() const { return kind_; }
  // Whether nothing more can be asked of the member, not even a read.
  bool fatal() const { return kind_ == Kind::kGone || kind_ == Kind::kUnreachable; }

 private:
  Kind kind_;
};

}  // namespace regenfs::member
