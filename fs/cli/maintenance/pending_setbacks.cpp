#include "fs/cli/maintenance/pending_setbacks.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>

#include "fs/util/owned_descriptor.h"

namespace regenfs::cli {
namespace {

constexpr std::size_t kMaxPendingBytes = std::size_t{64} << 10;

std::string pending_path(const config::Config& config) { return config.path.string() + ".salvage"; }

std::string first_line_for(const std::string& volume_id) { return "# Volume " + volume_id + '\n'; }

bool write_durably(const std::filesystem::path& path, const std::string& text) {
  const OwnedDescriptor file(
      open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  if (!file || write(file.get(), text.data(), text.size()) != std::ssize(text) ||
      fsync(file.get()) != 0) {
    return false;
  }
  const OwnedDescriptor directory(open(path.parent_path().c_str(), O_RDONLY | O_CLOEXEC));
  return directory && fsync(directory.get()) == 0;
}

}  // namespace

salvage::SalvageReport load_pending_setbacks(const config::Config& config,
                                             const std::string& volume_id) {
  const OwnedDescriptor file(
      open(pending_path(config).c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  std::string text(kMaxPendingBytes, '\0');
  const ssize_t bytes = file ? read(file.get(), text.data(), text.size()) : 0;
  text.resize(bytes > 0 ? static_cast<std::size_t>(bytes) : 0);
  if (!text.starts_with(first_line_for(volume_id))) return {};
  return salvage::decode_report(text);
}

void keep_pending_setbacks(const config::Config& config, const std::string& volume_id,
                           const salvage::SalvageReport& setbacks, Console& console) {
  const std::string path = pending_path(config);
  if (setbacks.empty()) {
    if (!load_pending_setbacks(config, volume_id).empty()) unlink(path.c_str());
    return;
  }
  if (write_durably(path, first_line_for(volume_id) + encode_report(setbacks, kMaxPendingBytes))) {
    return;
  }
  const std::string cause = std::strerror(errno);
  console.warn(
      fmt::format("cannot write {}: {}. If this salvage is interrupted, the next will not repeat "
                  "the warning above",
                  path, cause));
}

}  // namespace regenfs::cli
