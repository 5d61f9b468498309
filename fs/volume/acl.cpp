#include "fs/volume/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <algorithm>
#include <span>

#include "fs/tree/format.h"
#include "fs/volume/volume_error.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kHeaderBytes = 4;
constexpr std::size_t kEntryBytes = 8;
constexpr unsigned kRequiredTags = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
constexpr unsigned kNamedTags = ACL_USER | ACL_GROUP;

[[noreturn]] void throw_malformed() {
  throw VolumeError(std::errc::invalid_argument, "the ACL is malformed");
}

}  // namespace

// Entries are sorted by tag. So the owner's is first and the others' last, and just before that
// stands the entry for the mode's group bits: the mask if there is one, or else the owning group.
Acl::Acl(std::string_view bytes) {
  if (bytes.empty()) return;
  const std::span raw(reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size());
  if (raw.size() % kEntryBytes != kHeaderBytes ||
      tree::load_integer(raw.first(kHeaderBytes)) != POSIX_ACL_XATTR_VERSION) {
    throw_malformed();
  }
  unsigned seen = 0;
  for (auto rest = raw.subspan(kHeaderBytes); !rest.empty(); rest = rest.subspan(kEntryBytes)) {
    const Entry entry{static_cast<std::uint16_t>(tree::load_integer(rest.first(2))),
                      static_cast<std::uint16_t>(tree::load_integer(rest.subspan(2, 2))),
                      static_cast<std::uint32_t>(tree::load_integer(rest.subspan(4, 4)))};
    const unsigned tag = entry.tag;
    const bool known = tag != 0 && tag <= ACL_OTHER && (tag & (tag - 1)) == 0;
    const bool in_order = entries_.empty() || tag >= entries_.back().tag;
    if (!known || !in_order || (seen & tag & ~kNamedTags) != 0 || entry.permissions > 7) {
      throw_malformed();
    }
    seen |= tag;
    entries_.push_back(entry);
  }
  if (entries_.empty()) return;
  if ((seen & kRequiredTags) != kRequiredTags ||
      ((seen & kNamedTags) != 0 && (seen & ACL_MASK) == 0)) {
    throw_malformed();
  }
}

std::string Acl::bytes() const {
  std::string bytes(kHeaderBytes + entries_.size() * kEntryBytes, '\0');
  std::span rest(reinterpret_cast<std::uint8_t*>(bytes.data()), bytes.size());
  tree::store_integer(rest.first(kHeaderBytes), POSIX_ACL_XATTR_VERSION);
  rest = rest.subspan(kHeaderBytes);
  for (const Entry& entry : entries_) {
    tree::store_integer(rest.first(2), entry.tag);
    tree::store_integer(rest.subspan(2, 2), entry.permissions);
    tree::store_integer(rest.subspan(4, 4), entry.id);
    rest = rest.subspan(kEntryBytes);
  }
  return bytes;
}

std::uint32_t Acl::permissions() const {
  return static_cast<std::uint32_t>(entries_.front().permissions << 6 |
                                    entries_[entries_.size() - 2].permissions << 3 |
                                    entries_.back().permissions);
}

void Acl::set_permissions(std::uint32_t permissions) {
  entries_.front().permissions = permissions >> 6 & 7;
  entries_[entries_.size() - 2].permissions = permissions >> 3 & 7;
  entries_.back().permissions = permissions & 7;
}

}  // namespace regenfs::volume
