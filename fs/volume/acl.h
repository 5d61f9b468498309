// POSIX ACLs, in the bytes that Linux keeps in their xattrs. The kernel enforces them; the volume
// stores them, keeps the mode in step, and passes default ACLs on to new files.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::volume {

inline constexpr std::string_view kAccessAclName = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAclName = "system.posix_acl_default";

class Acl {
 public:
  // Throws invalid_argument unless `bytes` are a well-formed ACL, or one with no entries.
  explicit Acl(std::string_view bytes);
  std::string bytes() const;

  bool empty() const { return entries_.empty(); }
  // Whether it says more than a mode can.
  bool extended() const { return entries_.size() > 3; }

  // The nine permission bits that stand for it. Neither may be called on an empty ACL.
  std::uint32_t permissions() const;
  void set_permissions(std::uint32_t permissions);

 private:
  struct Entry {
    std::uint16_t tag;
    std::uint16_t permissions;
    std::uint32_t id;
  };
  std::vector<Entry> entries_;
};

}  // namespace regenfs::volume
