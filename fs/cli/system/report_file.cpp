#include "fs/cli/system/report_file.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

void refuse_needed_file(const std::string& path, std::string_view option,
                        const config::Config& config) {
  for (const std::filesystem::path& kept : {config.path, config.repair_log, config.key_file}) {
    std::error_code error;
    if (std::filesystem::equivalent(path, kept, error)) {
      throw UsageError(fmt::format("the volume needs {}; give {} another file", path, option));
    }
  }
}

void check_report_file(const std::string& path) {
  std::error_code error;
  if (std::filesystem::is_directory(path, error)) {
    errno = EISDIR;
  } else if (std::filesystem::exists(path, error)) {
    if (access(path.c_str(), W_OK) == 0) return;
  } else if (path.empty()) {
    errno = ENOENT;
  } else if (access((std::filesystem::path(path).parent_path() / ".").c_str(), W_OK) == 0) {
    return;
  }
  throw_errno("write " + path);
}

void write_report_file(const std::string& path, std::string_view contents) {
  errno = 0;
  std::ofstream file(path, std::ios::binary);
  if (!file) throw_errno("write " + path);
  file << contents;
  file.close();
  if (file) return;
  const int cause = errno != 0 ? errno : EIO;
  std::error_code ignored;
  if (std::filesystem::is_regular_file(std::filesystem::symlink_status(path, ignored))) {
    std::filesystem::remove(path, ignored);
  }
  throw std::system_error(cause, std::generic_category(), "cannot write " + path);
}

}  // namespace regenfs::cli
