#include "fs/util/mount_info.h"

#include <charconv>
#include <fstream>
#include <sstream>
#include <string_view>

namespace regenfs {
namespace {

// The kernel writes blanks and backslashes as three octal digits.
std::string unescape(const std::string& field) {
  std::string text;
  for (std::size_t at = 0; at < field.size(); ++at) {
    unsigned char byte = field[at];
    if (byte == '\\' && at + 3 < field.size()) {
      std::from_chars(&field[at + 1], &field[at + 4], byte, 8);
      at += 3;
    }
    text += static_cast<char>(byte);
  }
  return text;
}

}  // namespace

std::vector<MountEntry> read_mount_table() {
  std::ifstream table("/proc/self/mountinfo");
  return parse_mount_table(table);
}

std::vector<MountEntry> parse_mount_table(std::istream& table) {
  std::vector<MountEntry> entries;
  for (std::string line; std::getline(table, line);) {
    std::vector<std::string> fields;
    std::istringstream words(line);
    for (std::string field; std::getline(words, field, ' ');) fields.push_back(field);
    // Id, parent, device, root, mount point, options, tags..., "-", type, source, options.
    if (fields.size() < 10) continue;
    const auto last = fields.end() - 3;
    MountEntry entry{.mount_point = unescape(fields[4]),
                     .device = fields[2],
                     .source = unescape(last[1]),
                     .is_regenfs = last[0] == "fuse.regenfs",
                     .type = last[0],
                     .root = unescape(fields[3]),
                     .read_only = last[2] == "ro" || last[2].starts_with("ro,")};
    std::from_chars(fields[0].data(), fields[0].data() + fields[0].size(), entry.id);
    constexpr std::string_view kOwner = "user_id=";
    const std::string& options = last[2];
    if (const std::size_t at = options.find(kOwner); at != std::string::npos) {
      std::from_chars(&options[at + kOwner.size()], options.data() + options.size(), entry.owner);
    }
    entries.push_back(std::move(entry));
  }
  return entries;
}

}  // namespace regenfs
