#include "fs/cli/system/mount_table.h"

#include <algorithm>
#include <charconv>
#include <fstream>
#include <sstream>

#include "config/member_location.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

constexpr int kMaxSymbolicLinks = 40;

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
  std::vector<MountEntry> entries;
  std::ifstream table("/proc/self/mountinfo");
  for (std::string line; std::getline(table, line);) {
    std::vector<std::string> fields;
    std::istringstream words(line);
    for (std::string field; std::getline(words, field, ' ');) fields.push_back(field);
    // Id, parent, device, root, mount point, options, tags..., "-", type, source, options.
    if (fields.size() < 10) continue;
    const auto last = fields.end() - 3;
    MountEntry entry{unescape(fields[4]), fields[2], unescape(last[1]), last[0] == "fuse.regenfs"};
    constexpr std::string_view kOwner = "user_id=";
    const std::string& options = last[2];
    if (const std::size_t at = options.find(kOwner); at != std::string::npos) {
      std::from_chars(&options[at + kOwner.size()], options.data() + options.size(), entry.owner);
    }
    entries.push_back(std::move(entry));
  }
  return entries;
}

std::optional<MountEntry> mounted_at(const fs::path& mount_point) {
  std::optional<MountEntry> top;
  for (MountEntry& entry : read_mount_table()) {
    if (entry.mount_point == mount_point) top = std::move(entry);
  }
  return top;
}

fs::path resolve_mount_point(const std::string& text) {
  fs::path path = config::resolve_path(text);
  for (int links = 0; links < kMaxSymbolicLinks; ++links) {
    std::error_code error;
    const fs::path parent = fs::canonical(path.parent_path(), error);
    if (error) break;
    path = config::resolve_path((parent / path.filename()).lexically_normal().string());
    if (mounted_at(path)) break;
    const fs::path target = fs::read_symlink(path, error);
    if (error) break;
    path = config::resolve_path((parent / target).string());
  }
  return path;
}

bool is_within(const fs::path& inner, const fs::path& outer) {
  return std::mismatch(outer.begin(), outer.end(), inner.begin(), inner.end()).first == outer.end();
}

}  // namespace regenfs::cli
