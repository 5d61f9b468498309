#include "fs/cli/system/groups.h"

#include <grp.h>

#include <cerrno>
#include <charconv>
#include <vector>

#include "config/text.h"

namespace regenfs::cli {

std::optional<gid_t> find_group(const std::string& name) {
  group entry{};
  group* found = nullptr;
  std::vector<char> text(4096);  // Also takes the names of all its members.
  while (getgrnam_r(name.c_str(), &entry, text.data(), text.size(), &found) == ERANGE) {
    text.resize(2 * text.size());
  }
  if (found != nullptr) return found->gr_gid;
  gid_t number = 0;
  const char* const end = name.data() + name.size();
  const std::from_chars_result parsed = std::from_chars(name.data(), end, number);
  return parsed.ec == std::errc() && parsed.ptr == end ? std::optional(number) : std::nullopt;
}

void check_status_group(const config::Config& config, Console& console) {
  if (config.status_group.empty() || find_group(config.status_group)) return;
  console.warn("status_group is " + config::in_quotes(config.status_group) +
               ", but there is no such group");
}

}  // namespace regenfs::cli
